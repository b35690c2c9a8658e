# Prometheus alert rules for pathpulse. They expect scrape jobs whose names start
# with "pathpulse", and none needs --session-metrics.
#
# A broken network pages once for each kind of incident, and not for each session
# or each controller of a cluster. Give each cluster a job of its own.
# Incidents that maintenance explains do not page, and minor ones only warn.
groups:
  - name: pathpulse-network
    rules:
      - alert: PathpulseIncident
        expr: max without (instance) (sum without (severity) (pathpulse_controller_open_incidents_by_severity{kind!~"agent|bootstrap",severity!="minor"})) > 0
        labels: {severity: critical}
        annotations:
          summary: "Open {{ $labels.kind }} incidents: {{ $value }}"
          description: "`pathpulse show incidents` says what broke and where."

      - alert: PathpulseMinorIncident
        # Such as a dead link that traffic has left, and that leaves every router a spare.
        expr: max without (instance, severity) (pathpulse_controller_open_incidents_by_severity{kind!~"agent|bootstrap",severity="minor"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Open {{ $labels.kind }} incidents that are minor: {{ $value }}"
          description: "`pathpulse show incidents` says what broke and where."

      - alert: PathpulseMonitoringGap
        expr: max without (instance) (pathpulse_controller_open_incidents{kind=~"agent|bootstrap"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Paths are not being watched. Open {{ $labels.kind }} incidents: {{ $value }}"
          description: "An agent is silent, or sessions cannot be set up. See `pathpulse show incidents`."

      - alert: PathpulseVerificationUnanswered
        # A session that is down gets no reply either, and has an incident.
        expr: pathpulse_agent_fec_verifications{result="no-reply"} > on (job, instance) sum by (job, instance) (pathpulse_agent_sessions{kind=~"lsp-ingress|multipoint-client",state!="up"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sessions on {{ $labels.instance }} are up, but their verification gets no reply"
          description: "Check that its firewall admits UDP from port 3503. `pathpulse show sessions` lists them."

      - alert: PathpulseSessionsFlapping
        # One cut takes down many sessions at once, so this counts the minutes in
        # which any fell, and not the falls. Links' own sessions are left out: they
        # would repeat the alert of the paths across them, at both ends of the link.
        expr: count_over_time((sum without (kind) (pathpulse_agent_down_transitions_total{kind!="link"} - pathpulse_agent_down_transitions_total offset 1m) > 0)[15m:1m]) >= 4
        labels: {severity: warning}
        annotations:
          summary: "Sessions on {{ $labels.instance }} fell in {{ $value }} of the last 15 minutes"
          description: "`pathpulse show sessions` has each one's count of falls."

  - name: pathpulse-itself
    rules:
      - alert: PathpulseControllerMissing
        expr: absent(pathpulse_controller_intent_revision)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No pathpulse controller is being scraped
          description: BFD goes on at the agents, but no incident can raise an alert.

      - alert: PathpulseNoLeader
        expr: max(pathpulse_controller_controllers{role="leader"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No pathpulse controller is in charge
          description: BFD goes on at the agents, but no incident is opened. Check that NATS has a quorum.

      - alert: PathpulseTargetDown
        expr: up{job=~"pathpulse.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          description: "Check that it runs, and its `http` setting."

      - alert: PathpulseConfigNotApplied
        expr: max without (instance) (sum without (status) (pathpulse_controller_node_configs{status=~"pending|failed"})) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Routers that lack the config of the intent: {{ $value }}"
          description: "`pathpulse show nodes` says which, and why."

      - alert: PathpulseMeasurementsMissing
        expr: sum(pathpulse_agent_measured_sessions{figure="loss"}) > 0 and sum(pathpulse_controller_measured_paths) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Agents count lost packets, and no controller hears of them
          description: "Loss, delay and MTU holes raise no incident. Check that users.conf allows pathpulse.v1.measurements."

      - alert: PathpulseEndlessMaintenance
        expr: max without (instance) (sum without (kind, end) (pathpulse_controller_maintenance_windows{end="none"})) > 0
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "Nodes and links in maintenance with no end: {{ $value }}"
          description: "Their faults page nobody. `pathpulse show nodes` and `pathpulse show links` say which."

      - alert: PathpulseWebhookFailing
        expr: max without (instance, status) (pathpulse_controller_webhooks{status="failing"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Webhooks that do not take their messages: {{ $value }}"
          description: "Incidents may reach nobody. `pathpulse show webhooks` says which, and why."

      - alert: PathpulseAgentStalling
        expr: increase(pathpulse_agent_stalls_total[10m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "The packet loop on {{ $labels.instance }} keeps running late"
          description: Its peers may declare sessions down. Give it more CPU, or slower timers.

      - alert: PathpulseCertificateExpiring
        expr: (min without (instance) (pathpulse_controller_certificate_expiry_timestamp_seconds) - time()) / 86400 < 30
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'Days left of the first "{{ $labels.holder }}" certificate: {{ printf "%.0f" $value }}'
          description: "It has not been renewed. `pathpulse show incidents` names the holders, and says why."

      - alert: PathpulseAgentCertificateExpiring
        # Routers that were enrolled together raise one alert.
        expr: (min by (job, holder) (pathpulse_agent_certificate_expiry_timestamp_seconds) - time()) / 86400 < 30
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'Days left of the first "{{ $labels.holder }}" certificate on an agent: {{ printf "%.0f" $value }}'
          description: "It has not been renewed. The metric pathpulse_agent_certificate_expiry_timestamp_seconds says on which."

      - alert: PathpulseBGPNeighborDown
        expr: pathpulse_agent_bgp_neighbors{state="down"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "BGP neighbours of {{ $labels.instance }} that are down: {{ $value }}"
          description: Trees that are announced over BGP may lose their tails.
