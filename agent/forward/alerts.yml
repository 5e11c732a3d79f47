# Prometheus alert rules for cfbmon. They expect the scrape job to be named cfbmon.
# A failed scrape is no news: it neither ends an alert nor begins its `for` anew.
groups:
  - name: cfbmon
    rules:
      - alert: CfbmonRigUnreachable
        expr: up{job="cfbmon"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer: its power, its network or its forwarder"

      - alert: CfbmonAgentDown
        expr: |
          cfbmon_agent_up == 0
          or max without (alertname, alertstate, severity) (ALERTS{alertname="CfbmonAgentDown"})
            and on (job, instance) up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.rig }}: the agent is down, and the PLC gets no flow"

      - alert: CfbmonAgentRestarting
        # Unlike changes() of the start time, this is not set off by a clock that is being trimmed.
        expr: count_over_time((delta(cfbmon_agent_start_time_seconds[2m]) > 10)[30m:2m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: the agent keeps restarting"

      # While a rig cannot show its alarms, those that stood go on standing.
      - record: cfbmon:alarms_unknown
        expr: up{job="cfbmon"} == 0 or cfbmon_agent_up == 0 or cfbmon_agent_starting == 1

      - alert: CfbmonHighAlarm
        expr: |
          cfbmon_alarm{priority="high"} == 1
          or max without (alertname, alertstate, severity) (ALERTS{alertname="CfbmonHighAlarm"})
            and on (job, instance) cfbmon:alarms_unknown
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.kind }} on {{ $labels.channel }}"

      - alert: CfbmonMediumAlarm
        expr: |
          cfbmon_alarm{priority="medium"} == 1
          or max without (alertname, alertstate, severity) (ALERTS{alertname="CfbmonMediumAlarm"})
            and on (job, instance) cfbmon:alarms_unknown
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.kind }} on {{ $labels.channel }}"

      - alert: CfbmonValueNotGood
        expr: last_over_time(cfbmon_quality[5m]) != 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.channel }} has had no good value for 15 minutes"

      - alert: CfbmonOutputFailing
        expr: last_over_time(cfbmon_forward_ok[5m]) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.output }} fails; `cfbmon status` says why"

      - alert: CfbmonBacklogGrowing
        expr: |
          last_over_time(cfbmon_forward_waiting[5m]) > 10000
          and delta(cfbmon_forward_waiting[10m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: the backlog of {{ $labels.output }} keeps growing"

      # Rows are lost while a rig is away, perhaps for longer than Prometheus keeps its samples.
      # So each count is carried through the gap, and compared with what was known an hour ago.
      - record: cfbmon:forward_lost:last
        expr: cfbmon_forward_lost_total or last_over_time(cfbmon:forward_lost:last[1d])

      - record: cfbmon:store_lost_rows:last
        expr: cfbmon_store_lost_rows_total or last_over_time(cfbmon:store_lost_rows:last[1d])

      - alert: CfbmonRowsNotForwarded
        expr: |
          increase(cfbmon:forward_lost:last[1h]) > 0
          or cfbmon:forward_lost:last > last_over_time(cfbmon:forward_lost:last[1d] offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: rows left the store before they were sent"

      - alert: CfbmonRowsNotStored
        expr: |
          increase(cfbmon:store_lost_rows:last[1h]) > 0
          or cfbmon:store_lost_rows:last > last_over_time(cfbmon:store_lost_rows:last[1d] offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: rows never reached the disk"
