//! The portal without a browser: forms posted as one with no JavaScript would.

use reqwest::blocking::{Client, Response};

use super::{Ca, Value, json, text};

pub const PASSWORD: &str = "correct horse battery";

/// Someone with a cookie jar.
pub struct Visitor<'a> {
    ca: &'a Ca,
    http: Client,
}

pub struct Page {
    pub status: u16,
    pub location: String,
    pub html: String,
}

impl Ca {
    pub fn visitor(&self) -> Visitor<'_> {
        Visitor { ca: self, http: self.client().cookie_store(true).build().unwrap() }
    }

    /// A new user with [`PASSWORD`], signed in.
    pub fn user(&self, email: &str, role: &str, holder: Option<&str>) -> Visitor<'_> {
        let (link, visitor) = (
            self.post("users", json!({"email": email, "role": role, "holder": holder})),
            self.visitor(),
        );
        assert_eq!(visitor.post(&text(&link["url"]), &[("password", PASSWORD)]).location, "/");
        visitor
    }
}

impl Visitor<'_> {
    pub fn get(&self, path: &str) -> Page {
        self.http.get(self.url(path)).send().unwrap().into()
    }

    /// With the token that the site's own forms carry.
    pub fn post(&self, path: &str, fields: &[(&str, &str)]) -> Page {
        let csrf = self.get("/login").field("csrf");
        self.post_bare(path, &[fields, &[("csrf", &csrf)]].concat())
    }

    pub fn post_bare(&self, path: &str, fields: &[(&str, &str)]) -> Page {
        self.http.post(self.url(path)).form(fields).send().unwrap().into()
    }

    pub fn sign_in(&self, email: &str, password: &str, code: &str) -> Page {
        self.post("/login", &[("email", email), ("password", password), ("code", code)])
    }

    pub fn is_signed_in(&self) -> bool {
        self.get("/account").status == 200
    }

    fn url(&self, path: &str) -> String {
        format!("{}{}", self.ca.url, path.trim_start_matches(&self.ca.url))
    }
}

impl Page {
    #[track_caller]
    pub fn between(&self, before: &str, after: char) -> String {
        let (_, rest) = self
            .html
            .split_once(before)
            .unwrap_or_else(|| panic!("{before:?} is not in:\n{}", self.html));
        rest.split(after).next().unwrap().to_owned()
    }

    /// A hidden field's value.
    #[track_caller]
    pub fn field(&self, name: &str) -> String {
        self.between(&format!("name=\"{name}\" value=\""), '"')
    }

    #[track_caller]
    pub fn secret(&self) -> String {
        self.between("id=\"secret\" class=\"secret\">", '<')
    }

    /// The error shown at a field.
    #[track_caller]
    pub fn error_at(&self, name: &str) -> String {
        self.between(&format!("id=\"{name}-note\"><strong class=\"error\">"), '<')
    }
}

impl From<Response> for Page {
    fn from(response: Response) -> Self {
        let location = response
            .headers()
            .get("location")
            .map_or("", |location| location.to_str().unwrap())
            .to_owned();
        Self { status: response.status().as_u16(), location, html: response.text().unwrap() }
    }
}

/// The fields of an account for a newcomer, after `fields`.
pub fn with_account<'a>(email: &'a str, fields: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    [fields, &[("name", "Pat"), ("email", email), ("password", PASSWORD)]].concat()
}

pub fn first_id(page: &Value) -> String {
    page["items"][0]["id"].to_string()
}
