# For hospital IT. `critical` means that a bed may be unwatched, or a page or its record lost.
groups:
  - name: emuwatch
    rules:
      - alert: EmuwatchNotScraped
        expr: absent(up{job="emuwatch"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus has no job named emuwatch, so no other rule can be trusted.

      - alert: EmuwatchServiceDown
        expr: up{job="emuwatch"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.service }} does not answer. Read its log."

      - alert: EmuwatchServiceRestarting
        expr: changes(process_start_time_seconds{job="emuwatch"}[15m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.service }} keeps restarting. Read its log."

      # A service that is stuck, or cut off from Kafka, still answers a scrape.
      - alert: EmuwatchServiceNotWorking
        expr: emuwatch_working{service!="recorder"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.service }} is stuck or has lost Kafka. Its /healthz or /readyz says why."

      - alert: EmuwatchBehind
        expr: emuwatch_lag_seconds{service!="recorder"} > 5
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.service }} is over 5 s behind. Check the host's load."

      - alert: EmuwatchBedsNotRead
        expr: sum by (ward) (emuwatch_beds_read) != max by (ward) (emuwatch_beds_with_source)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: not every bed is read by exactly one worker. Run emuwatch doctor."

      # A chunk or two is always on its way. One bed fills this in under a minute.
      - alert: EmuwatchEcgWaiting
        expr: emuwatch_spool_bytes > 100000
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: ECG is waiting in the spool. Check Kafka and the link to it."

      - alert: EmuwatchEcgLost
        expr: increase(emuwatch_chunks_dropped_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: ingest has lost ECG. Check Kafka and the spool's disk."

      - alert: EmuwatchPagesFailing
        expr: emuwatch_pages_failing > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: a page has failed on every route. Tell the charge nurse."

      # A route should answer if it has in the last week. A counter's first answer is no increase,
      # hence the last line.
      - alert: EmuwatchPagersNotAnswering
        expr: |
          sum by (ward, route) (increase(emuwatch_page_attempts_total{outcome="delivered"}[1h])) >= 3
          and on (ward, route) count_over_time(emuwatch_page_answers_total[7d])
          unless on (ward, route) increase(emuwatch_page_answers_total[1h]) > 0
          unless on (ward, route) (emuwatch_page_answers_total unless emuwatch_page_answers_total offset 1h)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.route }} takes pages, but nothing has come back for an hour."

      - alert: EmuwatchNotRecording
        expr: emuwatch_database_up{service="recorder"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.ward }}: the recorder cannot write to the database. Pages still work."

      - alert: EmuwatchRecorderBehind
        expr: |
          (emuwatch_lag_seconds{service="recorder"} > 30 or emuwatch_working{service="recorder"} == 0)
          unless emuwatch_database_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.ward }}: the recorder is stuck, or is catching up after an outage or a restore."

      - alert: EmuwatchHoleInTheRecord
        expr: emuwatch_new_hole == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: Kafka deleted signal or alarms that the database lacks. Run emuwatch doctor."

      - alert: EmuwatchStationWithoutDatabase
        expr: emuwatch_station_database_up{service="station"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.ward }}: the station cannot reach the database. Pages still work."

      - alert: EmuwatchBedFault
        expr: increase(emuwatch_bed_faults_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.service }} failed on a bed's signal. Its log names the bed."

      - alert: EmuwatchMessagesLost
        expr: increase(emuwatch_dropped_messages_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.service }} gave up messages that Kafka would not take."

      - alert: EmuwatchDeadLetters
        expr: increase(emuwatch_dead_letters_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.ward }}: {{ $labels.service }} set aside messages that it could not use."

      - alert: EmuwatchAdvisoriesLeftOut
        expr: increase(emuwatch_shed_messages_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.ward }}: the advisory detectors were left out to catch up. Check the host's load."
