groups:
  - name: rid
    rules:
      - alert: RidDown
        expr: up{job="rid"} == 0 or absent(up{job="rid"})
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.instance `rid` }} does not answer scrapes, or is gone"

      # A fallback that the rules chose, as before an obstacle, is a stop. This is for those that come with a fault:
      # late outputs, a broken sensor or controller, or a silent controller in a set that does not expect one.
      - alert: RidFallbacks
        expr: |
          sum by (set, reason) (
            increase(rid_fallbacks_total{reason!="no_eligible_group"}[1m]) > 0
            or increase(rid_fallbacks_total[1m]) > 0 and on (set, instance) (
              increase(rid_group_verdicts_total{verdict=~"bad_input|bad_output|blocked"}[1m]) > 0
              or increase(rid_invalid_inputs_total[1m]) > 0
              or increase(rid_group_verdicts_total{verdict="no_output"}[1m]) > 0
                unless on (set, instance) rid_policy_allows_fallback == 1
            )
          )
        labels: {severity: critical}
        annotations:
          summary: "Vehicles of {{ $labels.set }} get the fallback through a fault ({{ $labels.reason }})"

      - alert: RidClaimBroken
        expr: sum by (set, claim) (increase(rid_claims_broken_total[1m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Vehicles of {{ $labels.set }} break the claim {{ $labels.claim }}; the log says which and how"

      - alert: RidWorldMismatch
        expr: sum by (set, input) (increase(rid_world_mismatches_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Vehicles of {{ $labels.set }} are not as their world says ({{ $labels.input }}), so its proofs may not hold for them"

      - alert: RidLongStop
        expr: sum by (set) (rate(rid_ticks_total{group="fallback"}[2m])) / sum by (set) (rate(rid_ticks_total[2m])) > 0.9
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "Vehicles of {{ $labels.set }} have been stopped for minutes; `rid admin watch` says why"

      # An array counts if any element is broken. For a scan that often loses a ray, leave that input out here and above.
      - alert: RidInvalidInputs
        expr: sum by (set, input) (rate(rid_invalid_inputs_total[1m])) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The input {{ $labels.input }} of {{ $labels.set }} keeps reading as NaN"

      - alert: RidRecordingDropsTicks
        expr: increase(rid_recording_dropped_ticks_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot record every tick; its disk is full or slow"

      - alert: RidCredentialReloadFailed
        expr: rid_credential_load_errors > 0 or on (instance) increase(rid_credential_reloads_total{result="failure"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused new certificates or tokens, and kept the old ones; its log says why"

      - alert: RidCertificateExpires
        expr: rid_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within two weeks"

      - alert: RidStalls
        expr: sum by (set) (increase(rid_stalls_total[1m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Vehicles of {{ $labels.set }} have stopped sending inputs"

      - alert: RidModeFlapping
        expr: sum by (set) (rate(rid_mode_changes_total[2m])) / sum by (set) (rate(rid_ticks_total[2m])) > 0.1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "More than one tick in ten of {{ $labels.set }} changes the mode"

      - alert: RidReloadFailed
        expr: rid_policy_load_errors > 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "A policy file does not load on {{ $labels.instance }}; `rid admin sets` says why"

      - alert: RidCandidateWithdrawn
        expr: max by (set) (rid_candidate_withdrawn) > 0
        labels: {severity: warning}
        annotations:
          summary: "The candidate of {{ $labels.set }} is withdrawn; `rid admin shadow` says why"

      - alert: RidSessionsWaiting
        expr: sum by (set) (rid_sessions_waiting) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sessions cannot move to the new version of {{ $labels.set }}; `rid admin sessions` says why"

      # From Input to Release, so it includes the network and the controllers. 50 ms is half a tick at 10 Hz.
      - alert: RidSlowTicks
        expr: histogram_quantile(0.99, sum by (set, le) (rate(rid_tick_duration_seconds_bucket[2m]))) > 0.05
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "One tick in a hundred of {{ $labels.set }} takes more than 50 ms"
