# Prometheus alert rules for cfbmon. They expect the scrape job to be named cfbmon.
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
        expr: cfbmon_agent_up == 0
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

      - alert: CfbmonHighAlarm
        expr: cfbmon_alarm{priority="high"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.kind }} on {{ $labels.channel }}"

      - alert: CfbmonMediumAlarm
        expr: cfbmon_alarm{priority="medium"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.kind }} on {{ $labels.channel }}"

      - alert: CfbmonValueNotGood
        expr: cfbmon_quality != 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.channel }} has had no good value for 15 minutes"

      - alert: CfbmonOutputFailing
        expr: cfbmon_forward_ok == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: {{ $labels.output }} fails; `cfbmon status` says why"

      - alert: CfbmonBacklogGrowing
        expr: cfbmon_forward_waiting > 10000 and delta(cfbmon_forward_waiting[10m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: the backlog of {{ $labels.output }} keeps growing"

      - alert: CfbmonRowsNotForwarded
        expr: increase(cfbmon_forward_lost_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: rows left the store before they were sent"

      - alert: CfbmonRowsNotStored
        expr: increase(cfbmon_store_lost_rows_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.rig }}: rows never reached the disk"
