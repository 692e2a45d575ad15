//! Headless Chromium, driven over WebDriver.

use base64::Engine;
use reqwest::blocking::Client;

use super::process::{Daemon, free_port};
use super::{Ca, Value, eventually, json, text};

pub struct Browser<'a> {
    ca: &'a Ca,
    http: Client,
    session: String,
    _driver: Daemon,
}

impl<'a> Browser<'a> {
    /// Its downloads go to the CA's folder.
    pub fn open(ca: &'a Ca, javascript: bool) -> Self {
        let port = free_port();
        let driver = Daemon::start(
            &mut ca.command(&format!("chromedriver --port={port}")),
            "started successfully",
        );
        let quiet = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --no-proxy-server";
        let mut flags = Vec::from_iter(
            quiet.split(' ').chain(["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost"]),
        );
        flags.extend(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        let preferences = json!({"download.default_directory": ca.folder(), "profile.managed_default_content_settings.javascript": if javascript { 1 } else { 2 }});
        let wanted = json!({"acceptInsecureCerts": true, "goog:chromeOptions": {"args": flags, "prefs": preferences}, "goog:loggingPrefs": {"browser": "ALL"}});
        let mut browser = Self {
            ca,
            http: ca.client().build().unwrap(),
            session: format!("http://127.0.0.1:{port}/session"),
            _driver: driver,
        };
        browser.session += &format!(
            "/{}",
            text(&browser.call("", json!({"capabilities": {"alwaysMatch": wanted}}))["sessionId"])
        );
        browser
    }

    pub fn go(&self, path: &str) -> &Self {
        self.call(
            "/url",
            json!({"url": format!("{}{}", self.ca.url, path.trim_start_matches(&self.ca.url))}),
        );
        self
    }

    /// Types into the field with this label.
    #[track_caller]
    pub fn fill(&self, label: &str, value: &str) -> &Self {
        let field = self.find(&format!("//*[@id=//label[normalize-space()=\"{label}\"]/@for]"));
        self.call(&format!("/element/{field}/value"), json!({"text": value}));
        self
    }

    /// Clicks the button or link with this text, and stays on the page.
    #[track_caller]
    pub fn click(&self, name: &str) -> &Self {
        let target = self.find(&format!(
            "(//main//button|//main//a|//header//button|//label)[normalize-space()=\"{name}\"]"
        ));
        self.call(&format!("/element/{target}/click"), json!({}));
        self
    }

    /// Clicks, and waits for the next page.
    #[track_caller]
    pub fn press(&self, name: &str) -> &Self {
        let old = self.find("/html");
        self.click(name);
        let is_new = || {
            self.try_call("/element", json!({"using": "xpath", "value": "/html[.//main]"}))
                .is_ok_and(|new| !new.to_string().contains(&old))
        };
        eventually("the next page loads", || is_new().then_some(()));
        self
    }

    pub fn text(&self, selector: &str) -> String {
        text(&self.script(&format!("const found = document.querySelector('{selector}'); return found?.value ?? found?.innerText ?? ''")))
    }

    /// Waits until the page says this.
    #[track_caller]
    pub fn sees(&self, expected: &str) -> &Self {
        let script = json!({"script": "return document.body.innerText", "args": []});
        eventually(expected, || {
            self.try_call("/execute/sync", script.clone())
                .ok()
                .filter(|page| page.to_string().contains(expected))
        });
        self
    }

    /// What axe-core finds against WCAG 2.2 AA, and whether the page is wider than the window.
    pub fn faults(&self) -> Vec<String> {
        let axe = std::fs::read_to_string(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/target/node/node_modules/axe-core/axe.min.js"
        ))
        .unwrap();
        let found = self.script(&format!(
            "{axe}; const wide = document.documentElement.scrollWidth > innerWidth ? ['too wide'] : [];
             return axe.run({{runOnly: ['wcag2a', 'wcag2aa', 'wcag21a', 'wcag21aa', 'wcag22aa'], preload: false}})
                 .then(result => wide.concat(result.violations.map(fault => fault.id + ': ' + fault.nodes[0].html)))"
        ));
        let log = self.call("/se/log", json!({"type": "browser"}));
        let blocked = log
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| &entry["message"])
            .filter(|message| text(message).contains("Content Security Policy"));
        found.as_array().unwrap().iter().chain(blocked).map(text).collect()
    }

    pub fn emulate(&self, width: u32, scheme: &str) {
        self.devtools(
            "Emulation.setDeviceMetricsOverride",
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false}),
        );
        self.devtools(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
    }

    /// The whole page, as a PNG.
    pub fn screenshot(&self) -> Vec<u8> {
        let clip = self.script("return {x: 0, y: 0, width: innerWidth, height: document.documentElement.scrollHeight, scale: 1}");
        let shot = self.devtools(
            "Page.captureScreenshot",
            json!({"captureBeyondViewport": true, "clip": clip}),
        );
        base64::engine::general_purpose::STANDARD.decode(text(&shot["data"])).unwrap()
    }

    fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.call("/goog/cdp/execute", json!({"cmd": command, "params": parameters}))
    }

    fn script(&self, script: &str) -> Value {
        self.call("/execute/sync", json!({"script": script, "args": []}))
    }

    #[track_caller]
    fn find(&self, xpath: &str) -> String {
        let found = self.try_call("/element", json!({"using": "xpath", "value": xpath}));
        text(
            found
                .unwrap_or_else(|_| panic!("no {xpath} in:\n{}", self.text("body")))
                .as_object()
                .unwrap()
                .values()
                .next()
                .unwrap(),
        )
    }

    #[track_caller]
    fn call(&self, path: &str, body: Value) -> Value {
        self.try_call(path, body).unwrap_or_else(|error| panic!("{path}: {}", error["message"]))
    }

    fn try_call(&self, path: &str, body: Value) -> Result<Value, Value> {
        let response =
            self.http.post(format!("{}{path}", self.session)).json(&body).send().unwrap();
        let (success, value) =
            (response.status().is_success(), response.json::<Value>().unwrap()["value"].take());
        if success { Ok(value) } else { Err(value) }
    }
}

impl Drop for Browser<'_> {
    fn drop(&mut self) {
        let _ = self.http.delete(&self.session).send();
    }
}
