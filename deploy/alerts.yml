# Example Prometheus alerts. docs/outages.md says how long there is to act on each.
groups:
  - name: stirca
    rules:
      - alert: StircaCannotFollowTheDatabase
        expr: stirca_feed_lag_seconds > 30 or stirca_database_up == 0
        for: 1m
        annotations:
          summary: The node serves from memory, and will stop when --max-stale runs out.
      - alert: StircaJobsAreStuck
        expr: stirca_jobs_overdue_seconds > 300 or stirca_jobs_failing > 0
        for: 10m
        annotations:
          summary: Run `stirca job list` to see the last error.
      - alert: StircaCrlIsOld
        expr: stirca_crl_age_seconds > 10 * 3600 or stirca_crl_remaining_seconds < 12 * 3600
        annotations:
          summary: CRLs are signed every 8 hours and last 24. An offline root's is imported by hand.
      - alert: StircaRootCrlRunsOut
        expr: stirca_root_crl_remaining_seconds < 30 * 86400
        annotations:
          summary: Sign a new CRL with the offline root, and import it.
      - alert: StircaIssuerExpires
        expr: stirca_issuer_remaining_seconds < 400 * 86400
        annotations:
          summary: New certificates are being cut short. Roll the intermediate over, or plan a new root.
      - alert: StircaRequestsFail
        expr: sum by (instance, area) (rate(stirca_requests_total{status="5xx"}[5m])) > 0.1
        for: 5m
        annotations:
          summary: Look for the request ids of these failures in the log.
