# docs/runbook.md describes each rule. The alerts need these.
groups:
  - name: loopwright-recording
    rules:
      # Exactly one series for each service, even if its role changed while Prometheus was down.
      - record: instance:loopwright_service:info
        expr: topk by (job, instance) (1, loopwright_service_info)

      # The loops that are worth an alert of their own: not a standby's, nor behind a lost PLC.
      - record: loop:loopwright_attended:info
        expr: |
          max by (job, instance, loop) (
            loopwright_loop_info
            unless on (job, instance, task)
              (loopwright_task_info and on (job, instance, plc) loopwright_plc_up == 0)
          )
          * on (job, instance) group_left (role, shard)
            instance:loopwright_service:info{role!="standby"}

      # Likewise the blocks.
      - record: block:loopwright_attended:info
        expr: |
          max by (job, instance, block) (
            loopwright_block_info
            unless on (job, instance, task)
              (loopwright_task_info and on (job, instance, plc) loopwright_plc_up == 0)
          )
          * on (job, instance) group_left (role, shard)
            instance:loopwright_service:info{role!="standby"}

      - record: loop:loopwright_closed_seconds:rate5m
        expr: |
          sum without (mode) (rate(loopwright_loop_mode_seconds_total{mode=~"auto|cascade"}[5m]))
          unless on (job, instance) loopwright_service_info{role="standby"}

      - record: loop:loopwright_error_per_span:ratio_rate5m
        expr: |
          rate(loopwright_loop_absolute_error_total[5m])
          / (loop:loopwright_closed_seconds:rate5m > 0) / loopwright_loop_pv_span

      - record: loop:loopwright_saturated:ratio_rate5m
        expr: |
          rate(loopwright_loop_saturated_seconds_total[5m])
          / (loop:loopwright_closed_seconds:rate5m > 0)

      - record: task:loopwright_scans_skipped:ratio_rate5m
        expr: |
          rate(loopwright_scan_overruns_total[5m])
          / (rate(loopwright_scan_overruns_total[5m]) + rate(loopwright_scans_total[5m]) > 0)
