# Prometheus alert rules for rbacd. They assume one job, named rbacd, and a sync about every minute.
groups:
  - name: rbacd
    rules:
      - alert: RbacdHostIsBehind
        expr: |
          rbacd_policy_info and on (job, instance) rbacd_sync_age_seconds
            unless on (job, commit) topk by (job) (1, rbacd_sync_tip_seen_timestamp_seconds < time() + 60)
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} does not serve the branch's latest commit."
      - alert: RbacdSyncIsOld
        expr: rbacd_sync_age_seconds > 600
        annotations:
          summary: "{{ $labels.instance }} has not synced for ten minutes, so it may be missing revocations."
      - alert: RbacdIsNotScraped
        expr: up{job="rbacd"} == 0
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, so nobody knows what it serves."
      - alert: RbacdChangeIsNotLive
        expr: rbacd_stale == 1 or rbacd_waiting_seconds > 60
        for: 1m
        annotations:
          summary: "The policy directory on {{ $labels.instance }} is rejected, or a change to it is stuck."
      - alert: RbacdHasProblems
        expr: rbacd_problems > 0
        for: 5m
        annotations:
          summary: "`rbacd status` on {{ $labels.instance }} lists a problem."
