//! What is wrong with certificates as people make them with `openssl`, and how to make good ones.

macro_rules! issue {
    () => {
        "openssl req -x509 -CA ca.pem -CAkey ca.key -newkey rsa:2048 -noenc -days 365 -subj /CN=NAME \
         -addext subjectAltName=DNS:NAME -addext basicConstraints=CA:FALSE -keyout NAME.key -out NAME.pem"
    };
}

pub(crate) const AUTHORITY: &str = "the certificate is marked as an authority (CA:TRUE), as a self-signed one is by \
    default, and so cannot name a daemon or a vehicle. Make one that is not: openssl req -x509 -newkey rsa:2048 -noenc \
    -days 365 -subj /CN=NAME -addext subjectAltName=DNS:NAME -addext basicConstraints=CA:FALSE -keyout NAME.key -out NAME.pem";
pub(crate) const VERSION_1: &str = concat!(
    "the certificate is of X.509 version 1, as `openssl x509 -req` makes them without extensions. Make one of version 3: ",
    issue!()
);
pub(crate) const EXPIRED: &str =
    concat!("the certificate has expired, or the clock is wrong. Make a new one: ", issue!());
pub(crate) const ENCRYPTED: &str =
    "the key is encrypted with a passphrase. Make a copy that is not: openssl pkey -in NAME.key -out plain.key";
const OTHER_NAME: &str = concat!(
    "the certificate's alternative names lack this host. Give the name that it has as the TLS server name, or make one \
     that has it, with IP:ADDRESS for an address: ",
    issue!()
);
const OTHER_AUTHORITY: &str = "the certificate is not from an authority that the other side trusts. Give the client the \
    daemon's authority (--tls-ca), and the daemon the vehicles' (--tls-client-ca)";

pub(crate) fn is_encrypted(key: &str) -> bool {
    key.contains("BEGIN ENCRYPTED PRIVATE KEY") || key.contains("Proc-Type: 4,ENCRYPTED")
}

/// By the words of the TLS library, whose errors reach us as text inside the transport's.
pub(crate) fn for_tls_error(error: &str) -> Option<&'static str> {
    let cures = [
        ("CaUsedAsEndEntity", AUTHORITY),
        ("UnsupportedCertVersion", VERSION_1),
        ("certificate expired", EXPIRED),
        ("CertificateExpired", EXPIRED),
        ("not valid for name", OTHER_NAME),
        ("UnknownIssuer", OTHER_AUTHORITY),
        ("UnknownCA", OTHER_AUTHORITY),
        ("KeyMismatch", "the key is not that of the certificate: give the two files that were made together"),
    ];
    cures.into_iter().find(|(words, _)| error.contains(words)).map(|(_, cure)| cure)
}
