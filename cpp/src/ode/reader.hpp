// Readers turn a batch's curves into a quantity, one step at a time. The steps come from the solver
// or from a recording of it, with the same results.
#pragma once

#include <memory>

#include "ode/hermite_curves.hpp"
#include "ode/observable.hpp"
#include "ode/quantity.hpp"

namespace epiuq::compartments {

// One step of every lane, from where its last accepted step ended.
struct Segment {
  const Row* end;       // Negative for a lane that has not moved.
  const Row* quartics;  // For each curve. A counter's starts at zero.
  // Null unless an amount is in a trough. Then each compartment of each curve has a quartic here,
  // whose exponential adds to the curve. It starts at minus infinity for one on the plain scale.
  const Row* logarithms = nullptr;
  bool is_whole = false;  // In discrete time, every step is, and the lanes that move share it.
};

// How the paths of a batch ended.
struct Ending {
  std::array<Fate, kWidth> fates{};
  std::array<bool, kWidth> slides{};
  Row rtol{};
};

class Reader {
 public:
  virtual ~Reader() = default;

  // For the batch that starts at path `first`. `starts` has a row for each curve.
  virtual void begin(const Matrix& inputs, std::size_t first, const Row* starts) = 0;
  virtual void read(const Segment& segment) = 0;
  // Reads all steps of one half of the lanes at once, if it can. If not, they come one by one.
  virtual bool read_whole(const HermiteCurves& /*curves*/, std::size_t /*half*/) { return false; }
  // Writes the batch's values and fates.
  virtual void finish(const Ending& ending) = 0;
  // Whether later steps cannot change the lane's values.
  virtual bool is_done(std::size_t /*lane*/) const { return false; }
};

// Both write to `outcomes`, which must have room for whole batches.
std::unique_ptr<Reader> trajectory_reader(const Quantity& quantity, Outcomes& outcomes);
std::unique_ptr<Reader> functional_reader(const Quantity& quantity, Outcomes& outcomes);

// One curve's values at given times, for `record_kernel`.
struct CurveRecord {
  // Ascending, with a zero before the first and kMaxLanes infinities after the last.
  const double* times;
  double* values;  // A row for each lane, with room for kMaxLanes more.
  std::size_t stride;
  std::size_t members;  // Compartments in the curve.
  // A counter's values are its counts since the time before.
  bool is_counter;
  std::array<std::uint32_t, kWidth> next{};  // The first time yet to be written.
  Row due{};                                 // That time.
  Row carried{};                             // A counter's count since the time before it.
};

// Takes a segment of the one curve, whose lanes start at `time`.
template <InstructionSet Set>
void record_kernel(const Segment& segment, const Row& time, CurveRecord& record);

// The lanes, as bits, whose quartic may reach `level` from below, or from above for a negative
// `sign`. With `track_peak`, a lane that only rises through the step is left out, and its `level`
// and `peak_time` move to the step's end.
template <InstructionSet Set>
std::uint32_t screen_kernel(const Segment& segment, double sign, bool track_peak, Row& level,
                            Row& peak_time, Row& last);

// Moves each lane's time to the end of its step.
template <InstructionSet Set>
void advance_kernel(const Row& end, Row& time);

}  // namespace epiuq::compartments
