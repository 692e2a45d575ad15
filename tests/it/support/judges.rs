//! OpenSSL, pyasn1 and pkilint, which judge what we issue.

use std::process::Command;

use super::process::{Ran, run};
use super::{Ca, Issued, Value};

/// One of the scripts in `tests/judges`, in the environment that `scripts/test` makes.
pub fn python(script: &str) -> Command {
    let root = env!("CARGO_MANIFEST_DIR");
    let mut command = Command::new(format!("{root}/target/python/bin/python"));
    command.arg(format!("{root}/tests/judges/{script}"));
    command
}

#[track_caller]
pub fn decode(kind: &str, der: &[u8]) -> Value {
    run(python("decode.py").arg(kind), der).ok().json()
}

impl Ca {
    /// A chain's leaf, as pyasn1 reads it.
    #[track_caller]
    pub fn decoded(&self, issued: &Issued) -> Value {
        decode(
            "certificate",
            &self.run(&format!("openssl x509 -in {}.pem -outform DER", issued.file)).ok().stdout,
        )
    }

    /// What `openssl x509` prints of a chain's leaf.
    pub fn x509(&self, file: &str, options: &str) -> String {
        self.run(&format!("openssl x509 -in {file}.pem -noout {options}")).ok().text
    }

    /// `openssl verify -x509_strict` against the default root, at the time of the CA's clock.
    pub fn verify(&self, issued: &Issued, options: &str) -> Ran {
        let (file, now) = (&issued.file, self.clock.now().unix_timestamp());
        self.run(&format!("openssl verify -x509_strict -no-CApath -no-CAstore -CAfile data/root.pem -attime {now} -untrusted {file}.pem {options} {file}.pem"))
    }

    /// Writes each certificate of a chain to a file of its own, and gives their stems, the root's last.
    pub fn split(&self, issued: &Issued) -> Vec<String> {
        let chain = self.read(&format!("{}.pem", issued.file));
        let mut stems = Vec::new();
        for (depth, block) in chain.split_inclusive("-----END CERTIFICATE-----\n").enumerate() {
            stems.push(format!("{}-{depth}", issued.file));
            self.write(&format!("{}.pem", stems[depth]), block);
        }
        stems.push("data/root".to_owned());
        stems
    }

    /// Saves the CRL that a certificate names as `STEM.crl`, and gives OpenSSL's text of it.
    pub fn crl_of(&self, stem: &str) -> String {
        let points = self.x509(stem, "-ext crlDistributionPoints");
        // OpenSSL prints an indirect CRL's issuer straight after its address.
        let url = points.split("URI:").nth(1).unwrap().split_inclusive(".crl").next().unwrap();
        let response = self.fetch(url);
        assert_eq!(response.headers()["content-type"], "application/pkix-crl");
        self.write(&format!("{stem}.crl"), response.bytes().unwrap());
        self.run(&format!("openssl crl -inform DER -in {stem}.crl -text")).ok().text
    }

    /// `openssl verify -crl_check_all`, with the CRLs that the chain names.
    pub fn verify_with_crls(&self, issued: &Issued) -> Ran {
        let stems = self.split(issued);
        self.write(
            "crls.pem",
            stems[..stems.len() - 1].iter().map(|stem| self.crl_of(stem)).collect::<String>(),
        );
        self.verify(issued, "-crl_check_all -CRLfile crls.pem")
    }

    /// What `openssl ocsp` makes of the responder's answer about the certificate at `depth` in a chain.
    #[track_caller]
    pub fn openssl_ocsp(&self, issued: &Issued, depth: usize, options: &str) -> String {
        let (stems, file) = (self.split(issued), &issued.file);
        let (subject, issuer) = (&stems[depth], &stems[depth + 1]);
        let url = self.x509(subject, "-ocsp_uri");
        let trust = format!("-CAfile data/root.pem -verify_other {file}.pem");
        let answer = self.run(&format!("openssl ocsp {options} -issuer {issuer}.pem -cert {subject}.pem -url {url} {trust} -respout {subject}.ocsp")).ok().text;
        assert!(answer.contains("Response verify OK") && !answer.contains("WARNING"), "{answer}");
        answer
    }
}

/// The number of a CRL, from what OpenSSL prints of it.
pub fn crl_number(printed: &str) -> u64 {
    printed.split("CRL Number:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}
