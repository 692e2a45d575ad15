//! One request to the portal: who makes it, and what its form says.

mod answers;
mod gate;

use std::collections::{BTreeMap, HashMap};

use actix_web::HttpRequest;
use actix_web::web::Data;
pub use answers::{attachment, redirect};
pub use gate::{Need, handle, not_found};
use serde::de::DeserializeOwned;

use crate::authority::accounts::sessions::Session;
use crate::authority::{Actor, Authority, Error, NumbersInput, PageRequest, Refusal, Result};
use crate::http::body::Part;
use crate::http::{Problem, client};

pub struct Visit {
    pub authority: Data<Authority>,
    pub request: HttpRequest,
    pub session: Option<Session>,
    /// With no role, an actor that may do nothing.
    pub actor: Actor,
    pub csrf: String,
    /// The query's fields, and over them the form's.
    values: BTreeMap<String, String>,
    files: HashMap<String, Part>,
    pub failure: Option<Problem>,
}

impl Visit {
    /// A field as typed, or nothing.
    pub fn value(&self, name: &str) -> &str {
        self.values.get(name).map_or("", String::as_str)
    }

    pub fn text(&self, name: &str) -> String {
        self.value(name).trim().to_owned()
    }

    pub fn optional(&self, name: &str) -> Option<String> {
        Some(self.text(name)).filter(|text| !text.is_empty())
    }

    pub fn is_set(&self, name: &str) -> bool {
        !self.value(name).is_empty()
    }

    /// Fills in a field that the visitor has not.
    pub fn suggest(&mut self, name: &str, value: impl ToString) {
        self.values.entry(name.to_owned()).or_insert(value.to_string());
    }

    /// A field that holds an integer, or one of an enum's names.
    pub fn parsed<T: DeserializeOwned>(&self, name: &'static str) -> Result<Option<T>> {
        let parse = |text: String| {
            serde_json::from_value(text.parse::<i64>().map_or(text.into(), Into::into))
        };
        self.optional(name)
            .map(parse)
            .transpose()
            .map_err(|_| Refusal::Invalid.at(name, "choose one of those offered"))
    }

    /// The fields that are filled in, as a filter.
    pub fn filter<T: DeserializeOwned>(&self) -> Result<T> {
        serde_urlencoded::from_str(&self.query_without(""))
            .map_err(|error| Refusal::Invalid.because(error))
    }

    pub fn file(&self, name: &str) -> Option<&Part> {
        self.files.get(name)
    }

    /// The field `numbers`, or the file uploaded in its place, which is then kept as if it had been typed.
    pub async fn numbers(&mut self) -> Result<Option<NumbersInput>> {
        if let Some(file) = self.files.remove("numbers_file") {
            if self.optional("numbers").is_some() {
                return Err(Refusal::BadNumbers
                    .at("numbers", "type the numbers or choose a file, but not both"));
            }
            let numbers = self
                .authority
                .read_numbers_file(file.bytes)
                .await
                .map_err(|error| error.at("numbers"))?;
            self.values.insert("numbers".to_owned(), NumbersInput::items(&numbers).join("\n"));
        }
        Ok(self.optional("numbers").map(NumbersInput::Text))
    }

    /// A segment of the path.
    pub fn segment(&self, name: &str) -> String {
        percent_encoding::percent_decode_str(self.request.match_info().query(name))
            .decode_utf8_lossy()
            .into_owned()
    }

    pub fn id(&self) -> Result<i64> {
        self.segment("id")
            .parse()
            .map_err(|_| Refusal::NotFound.because("there is no page at this address"))
    }

    pub fn page(&self) -> PageRequest {
        PageRequest { after: self.optional("after"), limit: Some(50) }
    }

    /// The holder that a page is about: the visitor's own, or for staff the one named.
    pub fn holder(&self) -> Option<String> {
        self.own_holder().map(str::to_owned).or(self.optional("holder"))
    }

    pub fn own_holder(&self) -> Option<&str> {
        self.session.as_ref()?.holder.as_deref()
    }

    pub fn signed_in(&self) -> Result<&Session> {
        self.session.as_ref().ok_or_else(|| Refusal::Unauthenticated.because("sign in first"))
    }

    pub fn client(&self) -> std::net::IpAddr {
        client::address(&self.request)
    }

    pub fn is_staff(&self) -> bool {
        self.actor.require_staff().is_ok()
    }

    pub fn is_admin(&self) -> bool {
        self.actor.require_admin().is_ok()
    }

    pub fn is_owner(&self) -> bool {
        self.actor.require_owner().is_ok()
    }

    pub fn may_write(&self) -> bool {
        self.actor.require_writer().is_ok()
    }

    /// The error at a field.
    pub fn error(&self, name: &str) -> Option<&str> {
        self.failure
            .as_ref()
            .filter(|problem| problem.field.as_deref() == Some(name))
            .map(|problem| problem.detail.as_str())
    }

    /// The filled-in fields as a query, for a link to another page of the same list.
    pub fn query_without(&self, left_out: &str) -> String {
        let fields = Vec::from_iter(self.values.iter().filter(|(name, value)| {
            !value.trim().is_empty() && *name != left_out && *name != "csrf"
        }));
        serde_urlencoded::to_string(fields).unwrap_or_default()
    }

    /// The form's fields, for a page that posts them again.
    pub fn fields(&self) -> impl Iterator<Item = (&String, &String)> {
        self.values.iter().filter(|(name, _)| *name != "confirmed")
    }

    /// Keeps a refusal to show with the form, as it was typed. Any other error is handed on.
    pub fn refuse(&mut self, error: Error) -> Result<()> {
        if !matches!(error, Error::Refused { .. }) {
            return Err(error);
        }
        self.failure = Some(error.into());
        Ok(())
    }

    /// The value, or nothing with the refusal kept.
    pub fn attempt<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        result.map(Some).or_else(|error| self.refuse(error).map(|()| None))
    }
}
