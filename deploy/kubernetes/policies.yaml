# To serve your own: kubectl create configmap rid-policies --from-file=DIR --dry-run=client -o yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: rid-policies
  labels:
    app.kubernetes.io/name: rid
data:
  f110.vdta: |
    # The three modes of the F1/10 case study (arXiv:2110.01974, example II.1), with the paper's thresholds.
    policyset f110 {
      input ranges: float[61] in [0.02, 30]  # metres, from right to left
      input speed: float in [-1, 10]         # m/s
      output steer: float in [-15, 15]       # degrees, positive to the left
      output accel: float in [-8, 4]         # m/s²

      const CLEAR = 1.2
      const CLOSE = 0.6
      const SETTLE = 6   # clear readings in a row before a mode trusts the sensor again
      const BRAKE = 8
      const MARGIN = 0.4
      const TICK = 0.1

      # While a sensor is broken `front` is NaN, which suspends every group. A generator skips no ray.
      let sound = count(is_nan(ranges[i]) for i in 0:61) <= 15 and min(ranges) > -inf and abs(speed) < inf
      let front = if sound then min(ranges[i] for i in 25:36) else 0 / 0

      # The least deceleration in this tick that still lets the car stop short of an object.
      fn kin(distance, v) = (v - sqrt(2 * BRAKE * max(distance - MARGIN - v * TICK, 0))) / TICK

      fallback steer = 0, accel = -BRAKE

      group normal {
        clock x
        accepting drive {
          when front <= CLEAR -> warn reset x
          else -> drive
        }
        rejecting warn {
          when front <= CLEAR -> warn reset x
          when x >= SETTLE -> drive
          else -> warn
        }
      }

      # With nothing ahead the PID would wind up. `alone` is a trap, so the group is suspended instead.
      group cautious {
        clock x
        accepting pid {
          when front > CLEAR -> alone
          when front < CLOSE -> close reset x
          when -accel < kin(front, speed) -> too_fast
          else -> pid
        }
        rejecting too_fast {
          when front > CLEAR -> alone
          when front < CLOSE -> close reset x
          when -accel < kin(front, speed) -> too_fast
          else -> pid
        }
        rejecting close {
          when front > CLEAR -> alone
          when front <= CLOSE -> close reset x
          when x < SETTLE -> close
          when -accel < kin(front, speed) -> too_fast
          else -> pid
        }
        rejecting alone {}
      }

      # As in the paper, its controller is trusted to brake. `f110_swept` checks that it does.
      group stopping {
        clock x
        rejecting absent {
          when front <= CLEAR -> detect reset x
          else -> absent
        }
        accepting detect {
          when front <= CLEAR -> detect reset x
          when x >= SETTLE -> absent
          else -> detect
        }
      }

      ensure blind_means_brake: not sound implies accel == -BRAKE
      ensure no_throttle_when_near: front <= CLEAR implies not released(normal)
    }
