// What the solvers in discrete and continuous time share: a batch's memory, its start, its clock
// and its ending. A solver derives from BatchDriver and supplies `solve`.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "numerics/point.hpp"
#include "ode/clock.hpp"
#include "ode/event_locator.hpp"
#include "ode/reader.hpp"
#include "ode/steady_state.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {

// Empirical: these trade the cost of a check against the delay before it. See the benchmarks.
inline constexpr std::size_t kStepsBetweenChecks = 256;  // For interrupts and the step budget.
inline constexpr std::size_t kStepsBetweenExtrapolations = 8192;  // Of damped waves to their limit.
inline constexpr double kCostOfCheapStep = 1e3;  // Dearer steps each listen for an interrupt.
// Empirical: log scaling multiplies a step's cost by about this, as does sliding. See the
// benchmarks.
inline constexpr int kSpecialStepFactor = 4;

struct PathJob {
  const Quantity& quantity;
  const Matrix& inputs;  // A column for each path.
  const SolverSettings& settings;
  Reader* reader;      // Null for a steady state.
  Outcomes& outcomes;  // With room for whole batches.
};

class BatchDriver {
 public:
  BatchDriver(const PathJob& job, std::size_t stages);
  virtual ~BatchDriver() = default;

  // Solves all paths, kWidth at a time. Returns the work, in arithmetic operations.
  double run();

 protected:
  // Takes the batch from its start until no lane is running.
  virtual void solve() = 0;

  void count_step() {
    weighted_steps_ += (batch_.troughs.any ? kSpecialStepFactor : 1) *
                       (batch_.sliding.any ? kSpecialStepFactor : 1);
    if (++steps_ % kStepsBetweenChecks == 0 || tape_.cost > kCostOfCheapStep) checkpoint();
  }

  // Evaluates the clock's switches, and finds the next one for each lane that has reached its last.
  void wind_clock();
  // Whether the lane's rates have stopped switching with the clock.
  bool is_past_switches(std::size_t lane) const { return clock_.next_switch[lane] == kInfinity; }

  bool may_stop_early() const {
    return job_.quantity.kind == Quantity::Kind::passage && job_.settings.stops_early;
  }
  // After a step, stops the lanes whose answer is known. `timescales` are the fastest at the start.
  void stop_finished_lanes(const Row& timescales);
  // With no horizon, after many steps, looks whether the waves are dying down to a known limit.
  void extrapolate(std::size_t lane);
  bool is_time_to_extrapolate() const { return steps_ % kStepsBetweenExtrapolations == 0; }

  PathJob job_;
  const Observable& observable_;
  const System& system_;
  const Tape& tape_;
  double horizon_;
  bool is_endless_;
  BatchState batch_{};
  std::optional<Tangents> tangents_;
  std::size_t registers_;
  std::vector<Row> memory_;
  std::vector<Row> quartics_;  // For each curve.
  std::vector<EventLocator> locators_;
  Ending ending_;
  std::size_t steps_ = 0;
  LogScale scale_;
  std::optional<SlidingMotion> sliding_;

 private:
  using Detectors = std::vector<std::optional<SteadyStateDetector>>;

  void begin(std::size_t first);
  void conclude(std::size_t first);
  void set_limit(std::size_t lane, std::optional<double> limit);

  Clock clock_;
  std::size_t weighted_steps_ = 0;  // Each counts by its cost.
  std::optional<Equilibria> equilibria_;
  std::optional<OutputEvaluator> output_;
  PathContext context_;
  Detectors detectors_;  // For each lane, if there is no horizon.
  std::array<std::optional<double>, kWidth> limits_;
};

// The two solvers. Each returns its work.
double iterate_paths(const PathJob& job);
double integrate_paths(const PathJob& job);

}  // namespace epiuq::compartments
