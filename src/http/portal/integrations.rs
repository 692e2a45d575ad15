//! API tokens and webhooks.

use super::visit::{Visit, redirect};
use super::{Outcome, filters};
use crate::authority::Page;
use crate::authority::tokens::{NewToken, Token};
use crate::authority::webhooks::{NewWebhook, Webhook};

page!(Tokens, "tokens.html", { tokens: Page<Token> });
page!(Webhooks, "webhooks.html", { webhooks: Page<Webhook> });

pub async fn tokens(v: &mut Visit) -> Outcome {
    v.render(&Tokens { v, tokens: v.authority.tokens(&v.actor, None, &v.page()).await? })
}

pub async fn create_token(v: &mut Visit) -> Outcome {
    let new = NewToken {
        role: v.parsed("role")?.unwrap_or_default(),
        holder: v.holder(),
        name: v.optional("name"),
        until: v.optional("until"),
    };
    let created = v.authority.create_token(&v.actor, new).await;
    match v.attempt(created)?.and_then(|token| token.token) {
        Some(secret) => v.reveal(
            "New API token",
            "Give it to the stirca command as STIRCA_TOKEN, or send it as a bearer token.",
            &secret,
            "/tokens",
        ),
        None => tokens(v).await,
    }
}

pub async fn revoke_token(v: &mut Visit) -> Outcome {
    v.actor.require_owner()?;
    let token = v.authority.token(&v.actor, v.id()?).await?;
    if !v.is_confirmed() {
        return v.ask_confirmation(
            &format!("Revoke the token {}", token.name),
            "Every program that uses it is locked out at once. Certificates are not affected.",
            None,
        );
    }
    v.authority.revoke_token(&v.actor, token.id).await?;
    redirect("/tokens?done=1")
}

pub async fn webhooks(v: &mut Visit) -> Outcome {
    v.render(&Webhooks { v, webhooks: v.authority.webhooks(&v.actor, None, &v.page()).await? })
}

pub async fn add_webhook(v: &mut Visit) -> Outcome {
    let added = v
        .authority
        .add_webhook(
            &v.actor,
            NewWebhook { holder: v.holder().unwrap_or_default(), url: v.text("url") },
        )
        .await;
    match v.attempt(added)?.and_then(|webhook| webhook.secret) {
        Some(secret) => v.reveal("Signing secret", "Check each request's webhook-signature header with it, as any Standard Webhooks library does.", &secret, "/webhooks"),
        None => webhooks(v).await,
    }
}

pub async fn remove_webhook(v: &mut Visit) -> Outcome {
    let webhook = v.authority.webhook(&v.actor, v.id()?).await?;
    if !v.is_confirmed() {
        let explanation = format!(
            "{} will hear of no more events, nor of the {} still waiting for it.",
            webhook.url, webhook.pending
        );
        return v.ask_confirmation("Remove the webhook", &explanation, None);
    }
    v.authority.remove_webhook(&v.actor, webhook.id).await?;
    redirect("/webhooks?done=1")
}
