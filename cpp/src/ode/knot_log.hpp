// Collects the knots of paths in lockstep, and makes their curves.
//
// Where a fast rate keeps the steps short, a curve is far smoother than they are. It then needs few
// of its knots, which makes it cheap to keep and to read.
#pragma once

#include <memory>
#include <vector>

#include "ode/hermite_curves.hpp"

namespace epiuq::compartments {

// Consecutive knots, as plain arrays.
struct KnotSpan {
  const Knot* knots;
  std::size_t steps;
  const KnotRows* rows;  // Of one curve at the first knot, for each half.
  std::size_t stride;    // From one knot's rows to the next's.
  bool is_counter;
};

class KnotLog {
 public:
  KnotLog() = default;
  explicit KnotLog(std::vector<std::uint8_t> are_counters)
      : are_counters_(std::move(are_counters)), stride_(kHalves * are_counters_.size()) {}

  void clear() {
    knots_.clear();
    times_.clear();
  }
  // Returns their place, for a knot.
  std::size_t add_times(const std::array<Row, kHalves>& times) {
    times_.insert(times_.end(), times.begin(), times.end());
    return times_.size() - kHalves;
  }
  // Returns the knot's rows to be filled, for each curve and half.
  KnotRows* add(const Knot& knot) {
    if (knots_.size() == room_) grow();
    knots_.push_back(knot);
    return &rows_[(knots_.size() - 1) * stride_];
  }

  // With a positive `rtol`, it leaves out knots that the others give within that relative error.
  HermiteCurves curves(double rtol, std::vector<Row> starts) const;

 private:
  void grow();
  KnotSpan span_of(std::size_t curve, std::size_t first, std::size_t steps) const {
    return {&knots_[first], steps, &rows_[first * stride_ + kHalves * curve], stride_,
            are_counters_[curve] != 0};
  }
  std::vector<std::size_t> needed_knots(double rtol) const;

  std::vector<std::uint8_t> are_counters_;  // For each curve.
  std::size_t stride_ = 0;
  std::vector<Knot> knots_;
  std::vector<Row> times_;
  UnsetRows rows_;
  std::size_t room_ = 0;  // In knots.
};

// Whether one cubic gives the values at the inner knots. All lanes must share their times.
template <InstructionSet Set>
bool is_one_cubic_kernel(const KnotSpan& span, double rtol);

// Writes the rows of the `kept` knots, which ascend from 0, for one half and then for the other.
template <InstructionSet Set>
void keep_knots_kernel(const KnotSpan& span, const std::size_t* kept, std::size_t count,
                       KnotRows* to);

}  // namespace epiuq::compartments
