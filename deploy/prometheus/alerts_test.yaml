# For `promtool test rules`. Each alert fires for its fault, and not for the
# nearest thing that is none.
rule_files: [alerts.yaml]

tests:
  - name: incidents
    interval: 1m
    input_series:
      - {series: 'pathpulse_controller_open_incidents_by_severity{kind="link",severity="critical",instance="noc1"}', values: 0 0 1 1 1 1 0}
      - {series: 'pathpulse_controller_open_incidents_by_severity{kind="link",severity="major",instance="noc1"}', values: 0 0 1 1 1 1 0}
      - {series: 'pathpulse_controller_open_incidents_by_severity{kind="link",severity="critical",instance="noc2"}', values: 0 0 2 2 2 2 0}
      - {series: 'pathpulse_controller_open_incidents_by_severity{kind="agent",severity="major",instance="noc1"}', values: 0 0 1 1 1 1 0}
      - {series: 'pathpulse_controller_open_incidents{kind="agent",instance="noc1"}', values: 0 0 1 1 1 1 0}
      - {series: 'pathpulse_controller_open_incidents{kind="agent",instance="noc2"}', values: 0 0 1 1 1 1 0}
      - {series: 'pathpulse_controller_silenced_incidents{kind="node"}', values: 1x6}
    alert_rule_test:
      - {alertname: PathpulseIncident, eval_time: 1m}
      - alertname: PathpulseIncident
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, kind: link}
            exp_annotations:
              summary: "Open link incidents: 2"
              description: "`pathpulse show incidents` says what broke and where."
      - {alertname: PathpulseIncident, eval_time: 6m}
      - {alertname: PathpulseMonitoringGap, eval_time: 3m}
      - alertname: PathpulseMonitoringGap
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, kind: agent}
            exp_annotations:
              summary: "Paths are not being watched. Open agent incidents: 1"
              description: "An agent is silent, or sessions cannot be set up. See `pathpulse show incidents`."

  - name: a cut that traffic moves away from
    interval: 1m
    input_series:
      - {series: 'pathpulse_controller_open_incidents_by_severity{kind="link",severity="critical"}', values: 0 1 0 0 0}
      - {series: 'pathpulse_controller_open_incidents_by_severity{kind="link",severity="minor"}', values: 0 0 1 1 0}
    alert_rule_test:
      - {alertname: PathpulseMinorIncident, eval_time: 1m}
      - {alertname: PathpulseIncident, eval_time: 3m}
      - alertname: PathpulseMinorIncident
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, kind: link}
            exp_annotations:
              summary: "Open link incidents that are minor: 1"
              description: "`pathpulse show incidents` says what broke and where."
      - {alertname: PathpulseMinorIncident, eval_time: 4m}

  - name: replies that a firewall drops, and those that a cut does
    interval: 1m
    input_series:
      - {series: 'pathpulse_agent_fec_verifications{instance="pe1",result="no-reply"}', values: 3x7 0}
      - {series: 'pathpulse_agent_sessions{instance="pe1",kind="lsp-ingress",state="down"}', values: 0x8}
      - {series: 'pathpulse_agent_fec_verifications{instance="pe2",result="no-reply"}', values: 3x8}
      - {series: 'pathpulse_agent_sessions{instance="pe2",kind="lsp-ingress",state="down"}', values: 3x8}
    alert_rule_test:
      - {alertname: PathpulseVerificationUnanswered, eval_time: 4m}
      - alertname: PathpulseVerificationUnanswered
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1}
            exp_annotations:
              summary: Sessions on pe1 are up, but their verification gets no reply
              description: "Check that its firewall admits UDP from port 3503. `pathpulse show sessions` lists them."
      - {alertname: PathpulseVerificationUnanswered, eval_time: 8m}

  - name: flapping, and one large cut
    interval: 1m
    input_series:
      - {series: 'pathpulse_agent_down_transitions_total{instance="pe1",kind="lsp-ingress"}', values: 0 1 1 2 2 3 3 4x8}
      - {series: 'pathpulse_agent_down_transitions_total{instance="pe2",kind="lsp-ingress"}', values: 0 0 500x13}
      - {series: 'pathpulse_agent_down_transitions_total{instance="p1",kind="link"}', values: 0 1 1 2 2 3 3 4x8}
    alert_rule_test:
      - {alertname: PathpulseSessionsFlapping, eval_time: 6m}
      - alertname: PathpulseSessionsFlapping
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1}
            exp_annotations:
              summary: Sessions on pe1 fell in 4 of the last 15 minutes
              description: "`pathpulse show sessions` has each one's count of falls."

  - name: NATS loses its quorum
    interval: 1m
    input_series:
      - {series: 'pathpulse_controller_controllers{role="leader",instance="noc1"}', values: 1 0 0 0 0}
      - {series: 'pathpulse_controller_controllers{role="leader",instance="noc2"}', values: 1 1 1 0 0}
    alert_rule_test:
      - {alertname: PathpulseNoLeader, eval_time: 3m}
      - alertname: PathpulseNoLeader
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No pathpulse controller is in charge
              description: BFD goes on at the agents, but no incident is opened. Check that NATS has a quorum.

  - name: the controller goes away
    interval: 1m
    input_series:
      - {series: pathpulse_controller_intent_revision, values: 7 7 7 stale}
      - {series: 'up{job="pathpulse-controller",instance="noc"}', values: 1 1 1 0x9}
      - {series: 'up{job="node",instance="other"}', values: 0x12}
    alert_rule_test:
      - {alertname: PathpulseControllerMissing, eval_time: 4m}
      - alertname: PathpulseControllerMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No pathpulse controller is being scraped
              description: BFD goes on at the agents, but no incident can raise an alert.
      - {alertname: PathpulseTargetDown, eval_time: 7m}
      - alertname: PathpulseTargetDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: pathpulse-controller, instance: noc}
            exp_annotations:
              summary: noc cannot be scraped
              description: "Check that it runs, and its `http` setting."

  - name: a config that goes between pending and failed
    interval: 1m
    input_series:
      - {series: 'pathpulse_controller_node_configs{status="in-sync"}', values: 8x11}
      - {series: 'pathpulse_controller_node_configs{status="pending"}', values: 1x5 0x5}
      - {series: 'pathpulse_controller_node_configs{status="failed"}', values: 0x5 1x5}
      - {series: 'pathpulse_controller_node_configs{status="failed",instance="noc2"}', values: 0x5 1x5}
    alert_rule_test:
      - {alertname: PathpulseConfigNotApplied, eval_time: 9m}
      - alertname: PathpulseConfigNotApplied
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Routers that lack the config of the intent: 1"
              description: "`pathpulse show nodes` says which, and why."

  - name: maintenance that was forgotten
    interval: 5m
    input_series:
      - {series: 'pathpulse_controller_maintenance_windows{kind="link",end="none"}', values: 1x150}
      - {series: 'pathpulse_controller_maintenance_windows{kind="node",end="none"}', values: 0x150}
      - {series: 'pathpulse_controller_maintenance_windows{kind="node",end="set"}', values: 3x150}
    alert_rule_test:
      - {alertname: PathpulseEndlessMaintenance, eval_time: 11h}
      - alertname: PathpulseEndlessMaintenance
        eval_time: 12h
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Nodes and links in maintenance with no end: 1"
              description: "Their faults page nobody. `pathpulse show nodes` and `pathpulse show links` say which."

  - name: certificates that expire
    interval: 1m
    input_series:
      - {series: 'pathpulse_controller_certificate_expiry_timestamp_seconds{instance="noc1",holder="agent"}', values: 1731600x60}
      - {series: 'pathpulse_controller_certificate_expiry_timestamp_seconds{instance="noc2",holder="agent"}', values: 1731600x60}
      - {series: 'pathpulse_controller_certificate_expiry_timestamp_seconds{instance="noc1",holder="own"}', values: 2700000x60}
      - {series: 'pathpulse_agent_certificate_expiry_timestamp_seconds{job="pathpulse-agent",instance="pe1",holder="own"}', values: 1731600x60}
      - {series: 'pathpulse_agent_certificate_expiry_timestamp_seconds{job="pathpulse-agent",instance="pe2",holder="own"}', values: 1831600x60}
      - {series: 'pathpulse_agent_certificate_expiry_timestamp_seconds{job="pathpulse-agent",instance="pe1",holder="authority"}', values: 2700000x60}
    alert_rule_test:
      - {alertname: PathpulseCertificateExpiring, eval_time: 59m}
      - alertname: PathpulseCertificateExpiring
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: warning, holder: agent}
            exp_annotations:
              summary: 'Days left of the first "agent" certificate: 20'
              description: "It has not been renewed. `pathpulse show incidents` names the holders, and says why."
      - alertname: PathpulseAgentCertificateExpiring
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: warning, job: pathpulse-agent, holder: own}
            exp_annotations:
              summary: 'Days left of the first "own" certificate on an agent: 20'
              description: "It has not been renewed. The metric pathpulse_agent_certificate_expiry_timestamp_seconds says on which."

  - name: a webhook that stumbles, and then fails
    interval: 1m
    input_series:
      - {series: 'pathpulse_controller_webhooks{status="retrying",instance="noc1"}', values: 1 1 1 0 0 0}
      - {series: 'pathpulse_controller_webhooks{status="failing",instance="noc1"}', values: 0 0 0 1 1 0}
      - {series: 'pathpulse_controller_webhooks{status="failing",instance="noc2"}', values: 0x5}
    alert_rule_test:
      - {alertname: PathpulseWebhookFailing, eval_time: 2m}
      - alertname: PathpulseWebhookFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Webhooks that do not take their messages: 1"
              description: "Incidents may reach nobody. `pathpulse show webhooks` says which, and why."
      - {alertname: PathpulseWebhookFailing, eval_time: 5m}

  - name: agents in trouble
    interval: 1m
    input_series:
      - {series: 'pathpulse_agent_stalls_total{instance="pe1"}', values: 0+2x10}
      - {series: 'pathpulse_agent_stalls_total{instance="pe2"}', values: 90x5 91x4}
      - {series: 'pathpulse_agent_bgp_neighbors{instance="pe1",state="down"}', values: 1x10}
      - {series: 'pathpulse_agent_bgp_neighbors{instance="pe2",state="established"}', values: 1x10}
    alert_rule_test:
      - alertname: PathpulseAgentStalling
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1}
            exp_annotations:
              summary: The packet loop on pe1 keeps running late
              description: Its peers may declare sessions down. Give it more CPU, or slower timers.
      - {alertname: PathpulseBGPNeighborDown, eval_time: 4m}
      - alertname: PathpulseBGPNeighborDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pe1, state: down}
            exp_annotations:
              summary: "BGP neighbours of pe1 that are down: 1"
              description: Trees that are announced over BGP may lose their tails.

  - name: measurements that NATS refuses, until users.conf allows them
    interval: 1m
    input_series:
      - {series: 'pathpulse_agent_measured_sessions{figure="loss",instance="pe1"}', values: 0x14 4x20}
      - {series: 'pathpulse_controller_measured_paths{kind="lsp",figure="loss"}', values: 0x29 2x5}
    alert_rule_test:
      - {alertname: PathpulseMeasurementsMissing, eval_time: 14m}
      - alertname: PathpulseMeasurementsMissing
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Agents count lost packets, and no controller hears of them
              description: "Loss, delay and MTU holes raise no incident. Check that users.conf allows pathpulse.v1.measurements."
      - {alertname: PathpulseMeasurementsMissing, eval_time: 31m}
