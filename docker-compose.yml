# echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env && docker compose up -d
# The master key is in the stirca volume and all else is in the database volume. Back up both.
services:
  stirca:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      database:
        condition: service_healthy
    environment:
      STIRCA_DATABASE_URL: postgres://stirca:${POSTGRES_PASSWORD:?put a random POSTGRES_PASSWORD in .env}@database/stirca
      STIRCA_PUBLIC_URL: ${STIRCA_PUBLIC_URL:-https://localhost:8443}
    ports:
      - ${STIRCA_PUBLISH:-127.0.0.1:8443}:8443
    volumes:
      - stirca:/var/lib/stirca
    healthcheck:
      test: [CMD, curl, -fsS, --cacert, /var/lib/stirca/tls-ca.pem, "https://stirca.localhost:8443/readyz"]
      start_period: 60s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: stirca
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put a random POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, stirca]
      interval: 5s
      retries: 20

volumes:
  stirca:
  database:
