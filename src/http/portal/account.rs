//! Signing in and out, and one's own account.

use super::visit::{Visit, redirect};
use super::{Outcome, filters};
use crate::authority::Error;
use crate::authority::accounts::User;
use crate::authority::secrets::new_secret;

page!(SignIn, "sign_in.html", {});
page!(Account, "account.html", { user: &'a User, setup: Option<(String, String)> });

pub async fn sign_in_form(v: &mut Visit) -> Outcome {
    v.render(&SignIn { v })
}

pub async fn sign_in(v: &mut Visit) -> Outcome {
    let signed_in = v
        .authority
        .sign_in(v.client(), v.value("email"), v.value("password"), v.value("code"))
        .await;
    let Some(secret) = v.attempt(signed_in)? else { return sign_in_form(v).await };
    // Only a path on this site: `//host` and `/\host` lead elsewhere.
    let is_local = |next: &&str| {
        next.starts_with('/')
            && !next.starts_with("//")
            && next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
    };
    v.continue_as(secret, Some(v.value("next")).filter(is_local).unwrap_or("/")).await
}

pub async fn sign_out(v: &mut Visit) -> Outcome {
    v.continue_as(new_secret(), "/").await
}

pub async fn show(v: &mut Visit) -> Outcome {
    let (session, mut setup) = (v.signed_in()?, None);
    if !session.user.two_step && v.is_set("on") {
        let secret = v.authority.totp_secret_to_confirm(session).await?;
        let account = percent_encoding::utf8_percent_encode(
            &session.user.email,
            percent_encoding::NON_ALPHANUMERIC,
        );
        let code = qrcode::QrCode::new(format!(
            "otpauth://totp/stirca:{account}?secret={secret}&issuer=stirca"
        ))
        .map_err(|error| Error::Internal(error.to_string()))?;
        let picture =
            code.render::<qrcode::render::svg::Color<'_>>().min_dimensions(180, 180).build();
        setup = Some((
            secret,
            picture.split_once("?>").map_or(picture.as_str(), |(_, svg)| svg).to_owned(),
        ));
    }
    v.render(&Account { v, user: &session.user, setup })
}

pub async fn change_password(v: &mut Visit) -> Outcome {
    let changed =
        v.authority.change_password(v.signed_in()?, v.value("current"), v.value("password")).await;
    match v.attempt(changed)? {
        Some(secret) => v.continue_as(secret, "/account?done=1").await,
        None => show(v).await,
    }
}

pub async fn set_two_step(v: &mut Visit) -> Outcome {
    let set = v
        .authority
        .set_totp(v.signed_in()?, v.is_set("on"), v.value("totp_password"), v.value("code"))
        .await;
    if v.attempt(set)?.is_some() { redirect("/account?done=1") } else { show(v).await }
}

pub async fn switch_holder(v: &mut Visit) -> Outcome {
    v.authority.act_for(v.signed_in()?, v.value("holder")).await?;
    redirect("/")
}
