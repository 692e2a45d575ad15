//! A CA of a test's own: a server in this process on an injected clock, and a folder to work in.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use reqwest::blocking::{Client, ClientBuilder, RequestBuilder, Response};
use stirca::{Clock, Config, Server};
use tempfile::TempDir;

use super::process::{self, Ran, free_port};
use super::{Value, json, judges, text};

pub struct Ca {
    server: Option<Server>,
    pub clock: Clock,
    pub url: String,
    pub token: String,
    pub http: Client,
    pub flags: String,
    folder: TempDir,
}

/// A certificate, with its chain in `FILE.pem` and its key in `FILE.key`.
pub struct Issued {
    pub file: String,
    pub serial: String,
    pub x5u: String,
    pub list_url: String,
}

impl Ca {
    pub fn start() -> Self {
        Self::start_with("")
    }

    pub fn start_with(flags: &str) -> Self {
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let flags = format!("--listen 127.0.0.1:{port} --workers 2 {flags}");
        let (url, http) = (
            format!("https://localhost:{port}"),
            Client::builder().tls_certs_only([]).build().unwrap(),
        );
        let mut ca = Self {
            server: None,
            clock: Clock::default(),
            url,
            token: String::new(),
            http,
            flags,
            folder,
        };
        ca.restart();
        ca
    }

    /// ```text
    /// north (SPC 100A) holds 12025550000..12025550999     south (SPC 200B) holds 14155550000..14155550999
    ///   └─ acme: 12025550100..12025550199
    ///        └─ desk: 12025550110..12025550119
    /// ```
    /// With the ids of the two delegations.
    pub fn with_tree(flags: &str) -> (Self, [i64; 2]) {
        let ca = Self::start_with(flags);
        for (handle, spc) in
            [("north", Some("100A")), ("south", Some("200B")), ("acme", None), ("desk", None)]
        {
            ca.post("holders", json!({"handle": handle, "spc": spc}));
        }
        ca.post("numbers/assign", json!({"holder": "north", "numbers": "12025550xxx"}));
        ca.post("numbers/assign", json!({"holder": "south", "numbers": "14155550xxx"}));
        let acme = ca.post(
            "delegations",
            json!({"from": "north", "to": "acme", "numbers": "120255501xx", "sub_delegate": true}),
        );
        let desk =
            ca.post("delegations", json!({"from": "acme", "to": "desk", "numbers": "1202555011x"}));
        (ca, [acme, desk].map(|delegation| delegation["id"].as_i64().unwrap()))
    }

    pub fn stop(&mut self) {
        // Idle connections would hold up the drain.
        self.http = Client::builder().tls_certs_only([]).build().unwrap();
        self.server = None;
    }

    pub fn restart(&mut self) {
        self.stop();
        let data_dir = self.path("data").display().to_string();
        let config = Config::from_flags(
            ["--data-dir", &data_dir].into_iter().chain(self.flags.split_whitespace()),
        )
        .unwrap();
        self.server = Some(Server::start(config, self.clock.clone()).unwrap());
        self.token = self.read("data/client.toml").parse::<toml::Table>().unwrap()["token"]
            .as_str()
            .unwrap()
            .to_owned();
        self.http = self.client().build().unwrap();
    }

    /// A client that trusts this CA's HTTPS certificate and no other.
    pub fn client(&self) -> ClientBuilder {
        let trust =
            reqwest::Certificate::from_pem(self.read("data/tls-ca.pem").as_bytes()).unwrap();
        Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .timeout(Duration::from_secs(300))
            .tls_certs_only([trust])
    }

    /// Moves the clock, and runs the jobs that have fallen due.
    pub fn advance(&self, by: Duration) {
        self.clock.advance(by);
        let backlog = self.post("jobs/run", json!({}));
        assert!(
            backlog["items"].as_array().unwrap().iter().all(|jobs| jobs["last_error"].is_null()),
            "{backlog}"
        );
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// A command in this CA's folder, with its data directory and HTTPS root at hand.
    pub fn command(&self, line: &str) -> std::process::Command {
        let mut command = process::command(self.folder(), line);
        command
            .env("STIRCA_DATA_DIR", "data")
            .env("SSL_CERT_FILE", "data/tls-ca.pem")
            .env("CURL_CA_BUNDLE", "data/tls-ca.pem");
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        process::run(&mut self.command(line), &[])
    }

    /// The JSON that a `stirca` command prints.
    #[track_caller]
    pub fn cli(&self, arguments: &str) -> Value {
        self.run(&format!("stirca --json {arguments}")).ok().json()
    }

    /// Checks that a `stirca` command is refused with this in its message.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, message: &str) {
        super::assert_contains(&self.run(&format!("stirca {arguments}")).refused(), message);
    }

    /// Runs SQL in the private database, as someone with access to it could.
    pub fn sql(&self, statement: &str) -> Ran {
        let mut psql = self.command("psql -X -At -v ON_ERROR_STOP=1 -U stirca -d postgres -h");
        process::run(psql.arg(self.path("data/postgres")), statement.as_bytes())
    }

    pub fn api(&self, token: &str, method: &str, path: &str) -> RequestBuilder {
        self.http
            .request(method.parse().unwrap(), format!("{}/api/v1/{path}", self.url))
            .bearer_auth(token)
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        successful(self.api(&self.token, "GET", path).send().unwrap())
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        successful(self.api(&self.token, "POST", path).json(&body).send().unwrap())
    }

    pub fn token_for(&self, holder: &str) -> String {
        text(&self.post("tokens", json!({"holder": holder}))["token"])
    }

    /// A URL, or a path on this server, with no credentials.
    pub fn fetch(&self, url: &str) -> Response {
        self.http
            .get(if url.starts_with('/') { format!("{}{url}", self.url) } else { url.to_owned() })
            .send()
            .unwrap()
    }

    /// A list's entries as pyasn1 reads them, each `START+COUNT`, a number, or `spc:CODE`.
    #[track_caller]
    pub fn list(&self, url: &str) -> Value {
        let response = self.fetch(url);
        assert_eq!(response.status(), 200);
        assert_eq!(response.headers()["content-type"], "application/tnauthlist");
        judges::decode("list", &response.bytes().unwrap())
    }

    /// Makes `NAME.key` and `NAME.csr` with OpenSSL, and gives the latter.
    pub fn csr(&self, name: &str, options: &str) -> String {
        let line = format!(
            "openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.csr -subj /CN=asked {options}"
        );
        self.run(&line).ok();
        self.read(&format!("{name}.csr"))
    }

    /// `stirca cert issue`, for a new key.
    #[track_caller]
    pub fn issue(&self, arguments: &str) -> Issued {
        let file = new_file();
        Issued::new(
            file.clone(),
            &self.cli(&format!("cert issue {arguments} --key-out {file}.key --out {file}.pem")),
        )
    }

    /// Saves an existing certificate's chain, without collecting it.
    pub fn saved(&self, serial: &Value) -> Issued {
        let (file, shown) = (new_file(), self.show(&text(serial)));
        self.write(&format!("{file}.pem"), text(&shown["chain"]));
        Issued::new(file, &shown)
    }

    pub fn show(&self, serial: &str) -> Value {
        self.get(&format!("certificates/{serial}"))
    }

    /// A holder's valid hosted CA.
    #[track_caller]
    pub fn hosted_ca(&self, holder: &str) -> Issued {
        self.saved(
            &self.get(&format!("certificates?holder={holder}&role=hosted-ca&status=valid"))["items"]
                [0]["serial"],
        )
    }
}

impl Drop for Ca {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Issued {
    fn new(file: String, shown: &Value) -> Self {
        Self {
            file,
            serial: text(&shown["serial"]),
            x5u: text(&shown["x5u"]),
            list_url: shown["tn_list_url"].as_str().unwrap_or_default().to_owned(),
        }
    }
}

fn new_file() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    format!("certificate{}", COUNT.fetch_add(1, Ordering::Relaxed))
}

#[track_caller]
pub fn successful(response: Response) -> Value {
    let (status, body) = (response.status(), response.text().unwrap());
    assert!(status.is_success(), "{status}: {body}");
    serde_json::from_str(&body).unwrap()
}
