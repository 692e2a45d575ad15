FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release

# This image has no PostgreSQL of its own: give it STIRCA_DATABASE_URL.
FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --home-dir /var/lib/stirca stirca \
    && install -d -o stirca -m 0700 /var/lib/stirca
COPY --from=build /source/target/release/stirca /usr/local/bin/
USER stirca
ENV STIRCA_DATA_DIR=/var/lib/stirca STIRCA_LISTEN=0.0.0.0:8443
VOLUME /var/lib/stirca
EXPOSE 8443
HEALTHCHECK --start-period=60s CMD ["curl", "-fsS", "--cacert", "/var/lib/stirca/tls-ca.pem", "https://stirca.localhost:8443/readyz"]
ENTRYPOINT ["stirca"]
CMD ["serve"]
