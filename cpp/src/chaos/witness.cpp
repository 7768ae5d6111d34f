#include "chaos/witness.hpp"

#include <algorithm>
#include <cmath>

#include "epiuq/numerics/point.hpp"

namespace epiuq::chaos {
namespace {

using Kind = Quantity::Kind;

// A path is at rest when it moves less than these, and ever less, while its age doubles: the first
// a share of the population, the second of the distance to the level.
constexpr double kRestMotion = 1e-9;
constexpr double kPassageMotion = 1e-4;

}  // namespace

Witness::Witness(const Quantity& quantity, const Tape& tape, const Convoy& convoy, std::size_t lane)
    : quantity_(quantity),
      tape_(tape),
      convoy_(convoy),
      lane_(lane),
      compartment_(quantity.compartments[0]),
      height_(amount(compartment_)) {
  note(height_, 0);
  if (std::isfinite(quantity.times[0])) return;
  for (std::size_t i = 0; i < tape.compartments; ++i) windows_.push_back({amount(i), amount(i), 0});
}

void Witness::note(double value, double time) {
  if (quantity_.kind == Kind::passage && is_past(value)) answer_ = time;
  if (value > height_) {
    height_ = value;
    peak_time_ = time;
  }
}

void Witness::follow(const Quartic& course, double time, double step) {
  if (quantity_.kind == Kind::rest) return;
  const auto& terms = course.terms;
  const double motion =
      std::abs(terms[1]) + std::abs(terms[2]) + std::abs(terms[3]) + std::abs(terms[4]);
  const double mark = quantity_.kind == Kind::passage ? quantity_.level : height_;
  if (std::abs(terms[0] - mark) > motion) return;
  const auto [ends, count] = course.stretches();
  for (std::size_t k = 1; k <= count; ++k) {
    note(course(ends[k]), time + step * ends[k]);
    if (is_done()) {
      answer_ = time + step * course.crossing(quantity_.level, ends[k - 1], ends[k]);
      return;
    }
  }
}

bool Witness::close_window() {
  const double still = quantity_.kind == Kind::rest
                           ? kRestMotion * convoy_.unit[lane_]
                           : kPassageMotion * std::abs(amount(compartment_) - quantity_.level);
  bool calm = true;
  for (std::size_t i = 0; i < windows_.size(); ++i) {
    const double range = windows_[i].highest - windows_[i].lowest;
    const double noise =
        100 * convoy_.precision * std::abs(amount(i)) + 1e-95 * convoy_.unit[lane_];
    const bool fading = range <= still && range <= 0.75 * windows_[i].earlier_range;
    // A compartment that only counts, such as the dead, may grow for ever.
    if (tape_.drives[i] || i == compartment_) calm = calm && (range <= noise || fading);
    windows_[i] = {amount(i), amount(i), range};
  }
  return calm;
}

void Witness::await_rest(double timescale) {
  if (windows_.empty() || is_done()) return;
  for (std::size_t i = 0; i < windows_.size(); ++i) {
    windows_[i].lowest = std::min(windows_[i].lowest, amount(i));
    windows_[i].highest = std::max(windows_[i].highest, amount(i));
  }
  const double time = convoy_.time[lane_];
  if (time < std::max(window_end_, timescale)) return;
  window_end_ = 2 * time;
  calm_windows_ = close_window() ? calm_windows_ + 1 : 0;
  if (calm_windows_ == 2) answer_ = answer();
}

double Witness::answer() const {
  if (answer_) return *answer_;
  const double last = amount(compartment_);
  if (quantity_.kind == Kind::passage) return kInfinity;
  if (quantity_.kind == Kind::peak_height) return height_;
  if (quantity_.kind == Kind::rest) {
    const bool dying = std::abs(last) <=
                       std::min(windows_[compartment_].earlier_range + 1e-90 * convoy_.unit[lane_],
                                kRestMotion * convoy_.unit[lane_]);
    return dying ? 0 : last;
  }
  // A path that rises to a plateau peaks at the horizon, whatever wobbles the solver adds.
  const bool plateau = peak_time_ > 0 && last >= height_ * (1 - 20 * convoy_.precision);
  return plateau ? quantity_.times[0] : peak_time_;
}

}  // namespace epiuq::chaos
