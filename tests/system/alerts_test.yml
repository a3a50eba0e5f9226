rule_files:
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 15s

tests:
  # Everything is wrong with the set `bad`, and nothing with `good`.
  - interval: 15s
    input_series:
      - {series: 'up{job="rid", instance="a"}', values: 0x40}
      - {series: 'up{job="rid", instance="b"}', values: 1x40}
      - {series: 'rid_policy_load_errors{instance="a"}', values: 1x40}
      - {series: 'rid_policy_load_errors{instance="b"}', values: 0x40}
      - {series: 'rid_candidate_withdrawn{set="bad"}', values: 1x40}
      - {series: 'rid_candidate_withdrawn{set="good"}', values: 0x40}
      - {series: 'rid_fallbacks_total{set="bad", reason="deadline"}', values: 0+1x40}
      - {series: 'rid_fallbacks_total{set="good", reason="deadline"}', values: 7x40}
      - {series: 'rid_fallbacks_total{set="good", reason="no_eligible_group"}', values: 0+1x40}
      - {series: 'rid_group_verdicts_total{set="good", verdict="no_output"}', values: 0+1x40}
      - {series: 'rid_policy_allows_fallback{set="good"}', values: 1x40}
      - {series: 'rid_invalid_inputs_total{set="good", input="x"}', values: 7x40}
      - {series: 'rid_fallbacks_total{set="blind", reason="no_eligible_group"}', values: 0+1x40}
      - {series: 'rid_invalid_inputs_total{set="blind", input="x"}', values: 0+1x40}
      - {series: 'rid_ticks_total{set="blind", group="fallback"}', values: 0+1x40}
      - {series: 'rid_fallbacks_total{set="silent", reason="no_eligible_group"}', values: 0+1x40}
      - {series: 'rid_group_verdicts_total{set="silent", verdict="no_output"}', values: 0+1x40}
      - {series: 'rid_policy_allows_fallback{set="silent", instance="b"}', values: 1x40}
      - {series: 'rid_recording_dropped_ticks_total{instance="a"}', values: 0+1x40}
      - {series: 'rid_recording_dropped_ticks_total{instance="b"}', values: 7x40}
      - {series: 'rid_credential_load_errors{instance="a"}', values: 1x40}
      - {series: 'rid_credential_load_errors{instance="b"}', values: 0x40}
      - {series: 'rid_certificate_expiry_timestamp_seconds{instance="a"}', values: 86400x40}
      - {series: 'rid_certificate_expiry_timestamp_seconds{instance="b"}', values: 8640000x40}
      - {series: 'rid_claims_broken_total{set="bad", claim="c"}', values: 0+1x40}
      - {series: 'rid_claims_broken_total{set="good", claim="c"}', values: 7x40}
      - {series: 'rid_world_mismatches_total{set="bad", input="speed"}', values: 0+1x40}
      - {series: 'rid_world_mismatches_total{set="good", input="speed"}', values: 7x40}
      - {series: 'rid_stalls_total{set="bad"}', values: 0+1x40}
      - {series: 'rid_stalls_total{set="good"}', values: 7x40}
      - {series: 'rid_ticks_total{set="bad", group="a"}', values: 0+100x40}
      - {series: 'rid_ticks_total{set="good", group="a"}', values: 0+100x40}
      - {series: 'rid_mode_changes_total{set="bad", from="a", to="b"}', values: 0+20x40}
      - {series: 'rid_mode_changes_total{set="good", from="a", to="b"}', values: 0+2x40}
      - {series: 'rid_sessions_waiting{set="bad"}', values: 1x40}
      - {series: 'rid_sessions_waiting{set="good"}', values: 0x35 1x5}
      - {series: 'rid_tick_duration_seconds_bucket{set="bad", le="0.05"}', values: 0+90x40}
      - {series: 'rid_tick_duration_seconds_bucket{set="bad", le="0.1"}', values: 0+100x40}
      - {series: 'rid_tick_duration_seconds_bucket{set="bad", le="+Inf"}', values: 0+100x40}
      - {series: 'rid_tick_duration_seconds_bucket{set="good", le="0.05"}', values: 0+100x40}
      - {series: 'rid_tick_duration_seconds_bucket{set="good", le="+Inf"}', values: 0+100x40}
    promql_expr_test:
      - expr: sum by (alertname, set, instance) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="RidDown", instance="a"}', value: 1}
          - {labels: '{alertname="RidReloadFailed", instance="a"}', value: 1}
          - {labels: '{alertname="RidFallbacks", set="bad"}', value: 1}
          - {labels: '{alertname="RidCandidateWithdrawn", set="bad"}', value: 1}
          - {labels: '{alertname="RidClaimBroken", set="bad"}', value: 1}
          - {labels: '{alertname="RidWorldMismatch", set="bad"}', value: 1}
          - {labels: '{alertname="RidStalls", set="bad"}', value: 1}
          - {labels: '{alertname="RidModeFlapping", set="bad"}', value: 1}
          - {labels: '{alertname="RidSessionsWaiting", set="bad"}', value: 1}
          - {labels: '{alertname="RidSlowTicks", set="bad"}', value: 1}
          - {labels: '{alertname="RidFallbacks", set="blind"}', value: 1}
          - {labels: '{alertname="RidFallbacks", set="silent"}', value: 1}
          - {labels: '{alertname="RidInvalidInputs", set="blind"}', value: 1}
          - {labels: '{alertname="RidLongStop", set="blind"}', value: 1}
          - {labels: '{alertname="RidRecordingDropsTicks", instance="a"}', value: 1}
          - {labels: '{alertname="RidCredentialReloadFailed", instance="a"}', value: 1}
          - {labels: '{alertname="RidCertificateExpires", instance="a"}', value: 1}

  # The target vanishes.
  - interval: 15s
    input_series:
      - {series: 'up{job="rid", instance="a"}', values: 1x4 stale}
    promql_expr_test:
      - expr: sum by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="RidDown"}', value: 1}
