#include "ode/event_locator.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/point.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: the most that one retry divides a step by. Test: test_switch_on_a_compartment.
constexpr double kLargestStepCut = 8;
// Derived: a step of this many roundings of the time is sure to move the clock.
constexpr double kClockRoundings = 16;

}  // namespace

double event_time_tolerance(double rtol, double step, double time) {
  return std::max(rtol * step, kClockRoundings * kEpsilon * time);
}

EventLocator::EventLocator(std::span<const EventFunction> events, double* registers,
                           std::size_t stride)
    : events_(events),
      registers_(registers),
      stride_(stride),
      previous_(events.size()),
      suspended_(events.size()),
      limit_(kInfinity) {}

bool EventLocator::update_discontinuities() {
  bool changed = false;
  for (std::size_t k = 0; k < events_.size(); ++k) {
    const EventFunction& event = events_[k];
    if (event.kind != EventFunction::Kind::discontinuity || is_suspended(k)) continue;
    const double level = level_of(event.jump, at(event.value()), registers_, stride_);
    changed = changed || level != at(event.held());
    at(event.held()) = level;
  }
  return changed;
}

double EventLocator::review(double step, double time_tol) const {
  double allowed = step;
  for (std::size_t k = 0; k < events_.size(); ++k) {
    const EventFunction& event = events_[k];
    const double before = previous_[k];
    const double now = at(event.value());
    if (event.kind != EventFunction::Kind::discontinuity) {
      const double excess = std::abs(now - before) / allowed_change(event.kind, before);
      if (excess > kRejectedExcess && std::isfinite(excess) && step > time_tol)
        allowed = std::min(allowed, step / excess);
    } else if (!is_suspended(k)) {
      const auto [lower, upper] = bounds(event);
      if (!(now < lower || now >= upper)) continue;
      const double crossing = step * (before - (now < lower ? lower : upper)) / (before - now);
      // Just after a switch, the secant puts the next one far too early.
      if (step - crossing > time_tol)
        allowed = std::min(allowed, std::max(crossing + time_tol / 2, step / kLargestStepCut));
    }
  }
  return allowed;
}

void EventLocator::advance(double step, double time_tol) {
  limit_ = kInfinity;
  for (std::size_t k = 0; k < events_.size(); ++k) {
    const EventFunction& event = events_[k];
    const double now = at(event.value());
    const double speed = step > 0 ? (now - previous_[k]) / step : 0;
    previous_[k] = now;
    const double time = event.kind == EventFunction::Kind::discontinuity
                            ? (bounds(event)[speed > 0 ? 1 : 0] - now) / speed
                            : allowed_change(event.kind, now) / std::abs(speed);
    if (time > 0 && !is_suspended(k)) limit_ = std::min(limit_, time + time_tol / 2);
  }
}

}  // namespace epiuq::compartments
