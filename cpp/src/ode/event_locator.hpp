// Event location: keeps an adaptive solver from stepping over a discontinuity, a wave or a pulse.
//
// Each step(g) or floor(g) in the rates is held constant during a step, so that the solver sees a
// smooth system (discontinuity locking; Park and Barton 1996). If g changes sign over a step h, the
// step is retried up to the secant estimate of the root, h g(t) / (g(t) - g(t + h)).
#pragma once

#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

#include "program/tape.hpp"

namespace epiuq::compartments {

// Empirical: how far a phase (about a quarter period) or an exponent should move in one step, and
// the multiple of that at which a step is rejected. See the audit.
inline constexpr double kPhaseChange = 1.5;
inline constexpr double kExponentChange = 2;
inline constexpr double kRejectedExcess = 2;

// The change allowed in one step. A large exponent may halve, so a distant pulse is neared quickly.
// The value may be a number or SIMD lanes.
template <class Value>
Value allowed_change(EventFunction::Kind kind, const Value& value) {
  using std::abs, std::max;
  if (kind == EventFunction::Kind::phase) return Value(kPhaseChange);
  return max(Value(kExponentChange), abs(value) / Value(2));
}

// How late a switch may come: a share of the step, but no less than the rounding of the time.
double event_time_tolerance(double rtol, double step, double time);

// Monitors one path. Register `r` of that path is `registers[r * stride]`.
class EventLocator {
 public:
  EventLocator(std::span<const EventFunction> events, double* registers, std::size_t stride);

  // Sets each held step() from its argument. If any changed, the rates must be evaluated again.
  bool update_discontinuities();

  // The path slides on this event's switching surface, so the event is ignored until `release`.
  void suspend(std::size_t event) { suspended_[event] = true; }
  void release() { suspended_.assign(events_.size(), false); }
  bool is_suspended(std::size_t event) const { return suspended_[event]; }

  // Returns the trial step if the events allow it, or else a shorter one to try. A switch may come
  // up to `time_tol` late.
  double review(double step, double time_tol) const;

  // Updates the limit after an accepted step. `step` is zero at the start and after a switch.
  void advance(double step, double time_tol);

  // The longest next step that the event functions' recent speeds allow.
  double limit() const { return limit_; }

 private:
  double& at(std::uint32_t place) const { return registers_[place * stride_]; }
  std::array<double, 2> bounds(const EventFunction& event) const {
    return level_bounds(event.jump, at(event.held()), registers_, stride_);
  }

  std::span<const EventFunction> events_;
  double* registers_;
  std::size_t stride_;
  std::vector<double> previous_;
  std::vector<std::uint8_t> suspended_;
  double limit_;
};

}  // namespace epiuq::compartments
