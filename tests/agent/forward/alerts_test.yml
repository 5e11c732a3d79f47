# For `promtool test rules`. Each rule stays silent on a near miss, and fires on the real thing.
rule_files: [../../../agent/forward/alerts.yml]
evaluation_interval: 30s
tests:
  - name: a dead rig and a dead agent, but not a short restart
    interval: 1m
    input_series:
      - {series: 'up{job="cfbmon",instance="a:9502"}', values: 1 0 1 0x10}
      - {series: 'up{job="other",instance="b:9100"}', values: 0x10}
      - {series: 'cfbmon_agent_up{rig="b"}', values: 1 1 0x10}
    alert_rule_test:
      - {alertname: CfbmonRigUnreachable, eval_time: 4m}
      - alertname: CfbmonRigUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: cfbmon, instance: "a:9502"}
            exp_annotations: {summary: "a:9502 does not answer: its power, its network or its forwarder"}
      - {alertname: CfbmonAgentDown, eval_time: 2m}
      - alertname: CfbmonAgentDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, rig: b}
            exp_annotations: {summary: "b: the agent is down, and the PLC gets no flow"}

  - name: three restarts, but neither one nor a clock that is trimmed
    interval: 30s
    input_series:
      - {series: 'cfbmon_agent_start_time_seconds{rig="a"}', values: 0x8 270x8 540x8 810x20}
      - {series: 'cfbmon_agent_start_time_seconds{rig="once"}', values: 0x8 270x40}
      - {series: 'cfbmon_agent_start_time_seconds{rig="trimmed"}', values: 0+1x50}
    alert_rule_test:
      - alertname: CfbmonAgentRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a}
            exp_annotations: {summary: "a: the agent keeps restarting"}

  - name: alarms by their priority, until they clear
    interval: 1m
    input_series:
      - {series: 'cfbmon_alarm{rig="a",channel="line1",kind="blockage",priority="high"}', values: 1 1 stale}
      - {series: 'cfbmon_alarm{rig="a",channel="line2",kind="flow_low",priority="medium"}', values: 1 1}
      - {series: 'cfbmon_alarm{rig="a",channel="line2",kind="hopper_low",priority="low"}', values: 1 1}
    alert_rule_test:
      - alertname: CfbmonHighAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, rig: a, channel: line1, kind: blockage, priority: high}
            exp_annotations: {summary: "a: blockage on line1"}
      - {alertname: CfbmonHighAlarm, eval_time: 2m}
      - alertname: CfbmonMediumAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a, channel: line2, kind: flow_low, priority: medium}
            exp_annotations: {summary: "a: flow_low on line2"}

  - name: a value that stays held or invalid, but not a refill
    interval: 1m
    input_series:
      - {series: 'cfbmon_quality{rig="a",channel="line1"}', values: 2x8 0x20}
      - {series: 'cfbmon_quality{rig="a",channel="refilled"}', values: 2x5 1x5 2x20}
    alert_rule_test:
      - alertname: CfbmonValueNotGood
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a, channel: line1}
            exp_annotations: {summary: "a: line1 has had no good value for 15 minutes"}

  - name: an outage and its backlog, but not a backlog that drains
    interval: 1m
    input_series:
      - {series: 'cfbmon_forward_ok{rig="a",output="mqtt"}', values: 0x60}
      - {series: 'cfbmon_forward_waiting{rig="a",output="mqtt"}', values: 10000+180x60}
      - {series: 'cfbmon_forward_waiting{rig="b",output="mqtt"}', values: 900000-5000x60}
    alert_rule_test:
      - {alertname: CfbmonOutputFailing, eval_time: 9m}
      - alertname: CfbmonOutputFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a, output: mqtt}
            exp_annotations: {summary: "a: mqtt fails; `cfbmon status` says why"}
      - alertname: CfbmonBacklogGrowing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a, output: mqtt}
            exp_annotations: {summary: "a: the backlog of mqtt keeps growing"}

  - name: rows lost lately, but not long ago
    interval: 1m
    input_series:
      - {series: 'cfbmon_forward_lost_total{rig="a",output="mqtt"}', values: 7x10 90x90}
      - {series: 'cfbmon_store_lost_rows_total{rig="a"}', values: 7x10 90x90}
    alert_rule_test:
      - {alertname: CfbmonRowsNotForwarded, eval_time: 10m}
      - alertname: CfbmonRowsNotForwarded
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a, output: mqtt}
            exp_annotations: {summary: "a: rows left the store before they were sent"}
      - alertname: CfbmonRowsNotStored
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a}
            exp_annotations: {summary: "a: rows never reached the disk"}
      - {alertname: CfbmonRowsNotStored, eval_time: 90m}

  - name: an alarm stands through a failed scrape, a dead agent and its start, and ends when seen to
    interval: 1m
    input_series:
      - {series: 'up{job="cfbmon",instance="i"}', values: 1 0 1 0x59 1x10}
      - {series: 'cfbmon_agent_up{job="cfbmon",instance="i",rig="a"}', values: 1 stale 1 stale _x59 0 0 1x8}
      - {series: 'cfbmon_agent_starting{job="cfbmon",instance="i",rig="a"}', values: _x65 1 0x7}
      - series: 'cfbmon_alarm{job="cfbmon",instance="i",rig="a",channel="line1",kind="blockage",priority="high"}'
        values: 1 stale 1 stale _x62 1 stale
      - series: 'cfbmon_alarm{job="cfbmon",instance="i",rig="a",channel="line1",kind="flow_low",priority="medium"}'
        values: 1 stale
    promql_expr_test:
      - expr: sum by (alertname) (count_over_time(ALERTS{alertname=~".*Alarm"}[2h]))
        eval_time: 72m
        exp_samples:  # two evaluations a minute
          - {labels: '{alertname="CfbmonHighAlarm"}', value: 134}
          - {labels: '{alertname="CfbmonMediumAlarm"}', value: 4}

  - name: one failed scrape ends no other alert either
    interval: 1m
    input_series:
      - {series: 'up{job="cfbmon",instance="i"}', values: 1x19 0 1}
      - {series: 'cfbmon_agent_up{job="cfbmon",instance="i"}', values: 0x19 stale 0}
      - {series: 'cfbmon_quality{job="cfbmon",instance="i"}', values: 0x19 stale 0}
      - {series: 'cfbmon_forward_ok{job="cfbmon",instance="i"}', values: 0x19 stale 0}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: [{value: 3}]

  - name: rows lost during a gap of hours, but not a gap alone
    interval: 1h
    input_series:
      - {series: 'cfbmon_forward_lost_total{rig="a",output="mqtt"}', values: 7 _x2 90}
      - {series: 'cfbmon_forward_lost_total{rig="b",output="mqtt"}', values: 7 _x2 7}
      - {series: 'cfbmon_store_lost_rows_total{rig="a"}', values: 7 _x2 2}
      - {series: 'cfbmon_store_lost_rows_total{rig="restarted"}', values: 7 _x2 0}
    alert_rule_test:
      - alertname: CfbmonRowsNotForwarded
        eval_time: 3h2m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a, output: mqtt}
            exp_annotations: {summary: "a: rows left the store before they were sent"}
      - alertname: CfbmonRowsNotStored
        eval_time: 3h2m
        exp_alerts:
          - exp_labels: {severity: warning, rig: a}
            exp_annotations: {summary: "a: rows never reached the disk"}
      - {alertname: CfbmonRowsNotForwarded, eval_time: 4h2m}
