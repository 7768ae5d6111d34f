// The curves of paths that were solved in lockstep, as piecewise cubic Hermite interpolants.
#pragma once

#include <memory>
#include <vector>

#include "ode/batch_state.hpp"

namespace epiuq::compartments {

// Where a step ends. At a switch, a second knot at the same time holds the new slopes.
struct Knot {
  double earliest;
  double latest;
  std::size_t times;  // If the lanes' times differ, the place of their rows.
};

// A curve at one knot, for half of the lanes. A counter's value is its count since the knot before.
struct alignas(64) KnotRows {
  std::array<float, kWidth> values;
  std::array<float, kWidth> slopes;
};

// Unlike a vector's rows, these are not cleared first.
using UnsetRows = std::unique_ptr<KnotRows[]>;  // NOLINT(modernize-avoid-c-arrays)
inline UnsetRows unset_rows(std::size_t count) { return UnsetRows(new KnotRows[count]); }

// One curve of half of the lanes, as plain arrays.
struct HermiteCurve {
  const Knot* knots;
  std::size_t count;
  const Row* times;
  const KnotRows* rows;
  const Row* start;
};

struct HermiteCurves {
  std::vector<Knot> knots;
  std::vector<Row> times;  // A row for each half.
  UnsetRows rows;          // For each curve, half and knot, so that a reader's are together.
  // For each curve and half, before rounding. A value that has not moved is read as this, since a
  // law may have an atom there.
  std::vector<Row> starts;

  HermiteCurve curve(std::size_t index, std::size_t half) const {
    return {knots.data(), knots.size(), times.empty() ? nullptr : &times[half],
            &rows[(kHalves * index + half) * knots.size()], &starts[kHalves * index + half]};
  }
  std::size_t bytes() const {
    return knots.size() * (sizeof(Knot) + starts.size() * sizeof(KnotRows)) +
           (times.size() + starts.size()) * sizeof(Row);
  }
};

// A counter's count up to each of some ascending times since the one before, or any other curve's
// values at them. `room` is for padded(count) rows, and `values` has a padded row for each lane.
template <InstructionSet Set>
void hermite_values_kernel(const HermiteCurve& curve, bool is_counter, const double* times,
                           std::size_t count, Row* room, double* values, std::size_t stride);

// Each lane's maximum, the time at which it is first reached, and the last value. That is
// minus infinity if the curve has fallen at every knot since, which is no plateau however flat.
template <InstructionSet Set>
void hermite_peak_kernel(const HermiteCurve& curve, Row& height, Row& time, Row& last);

// The step that ends at a knot, in the form of a Segment.
template <InstructionSet Set>
void hermite_segment_kernel(const HermiteCurve& curve, bool is_counter, std::size_t knot, Row& end,
                            Row* quartic);

}  // namespace epiuq::compartments
