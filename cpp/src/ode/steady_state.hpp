// Steady-state detection: decides when a path with no horizon has reached its limit.
//
// Each compartment's range is taken over windows [t, 2 t]. Where the equilibrium is isolated,
// Newton's method finds it long before the path gets there. Elsewhere, as for a final size, the
// path is integrated until the ranges are small and shrinking, or is left to an implicit method if
// one rate is far slower than the others. The tests are heuristic.
#pragma once

#include <optional>
#include <vector>

#include "ode/equilibrium.hpp"
#include "ode/log_scale.hpp"
#include "ode/observable.hpp"
#include "ode/quantity.hpp"
#include "ode/sliding.hpp"

namespace epiuq::compartments {

// What the observers of a batch's paths share.
struct PathContext {
  const Quantity& quantity;
  const Tape& tape;
  const BatchState& batch;
  const LogScale& scale;
  Equilibria* equilibria;        // Null if there is a horizon, or no way to cut the path short.
  const SlidingMotion* sliding;  // Null unless a discontinuity depends on the state.
  OutputEvaluator* output;       // Null if the output is one compartment.

  bool slides(std::size_t lane) const { return sliding != nullptr && sliding->slides(lane); }
};

class SteadyStateDetector {
 public:
  // For a path whose rates have stopped depending on time.
  SteadyStateDetector(const PathContext& context, std::size_t lane);

  // After each step: the output's limit, once it is known. For a passage, any value means that
  // the level will never be reached. `timescale` is the fastest one at the start.
  std::optional<double> observe(double timescale, double least_window);
  // The output now. A count over a window is taken at its present rate.
  double output() const { return amount(watched_); }
  // After many steps: the limit of waves that are still dying down, if it is unique.
  std::optional<double> extrapolate();

 private:
  struct Envelope {
    double lowest;
    double highest;
    double range() const { return highest - lowest; }
  };
  struct Track {
    Envelope now;
    Envelope earlier;
    double earliest_range;
    double opening;
    double opening_log;
  };

  // An output that is no compartment has the track after theirs.
  bool is_compartment(std::size_t i) const { return i < context_.batch.amounts; }
  double amount(std::size_t i) const;
  double log_amount(std::size_t i) const;
  double log_growth(std::size_t i) const { return log_amount(i) - tracks_[i].opening_log; }
  template <class Amount, class Count>
  double evaluate(const Amount& amount_of, const Count& count_of) const;
  double output_at(const State& equilibrium) const;
  double unit() const { return context_.batch.unit[lane_]; }
  double noise(std::size_t i) const;

  std::optional<double> close_window();
  bool is_stationary(std::size_t i) const;
  bool is_settling(std::size_t i) const;
  bool is_nested(std::size_t i) const;
  bool is_draining();
  Equilibria& selected();
  std::optional<double> nearby_limit();
  std::optional<double> encircled_limit();
  std::optional<double> unique_limit();
  std::optional<double> drained_limit();

  const PathContext& context_;
  std::size_t lane_;
  std::size_t watched_;
  double origin_;  // The time from which windows are measured.
  State start_;
  std::vector<Track> tracks_;
  std::vector<std::size_t> moving_;  // The compartments that matter, and are not empty.
  double window_end_ = 0;
  std::size_t steps_ = 0;
  std::size_t implicit_cost_;  // In steps.
  bool may_drain_;             // Whether the implicit method is still to be tried.
  // How many windows in a row have passed each test.
  int stationary_ = 0;
  int settling_ = 0;
  int nested_ = 0;
};

}  // namespace epiuq::compartments
