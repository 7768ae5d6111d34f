// Solves a system for many values of its inputs, in batches of kWidth paths, on this thread.
#pragma once

#include <vector>

#include "numerics/matrix.hpp"
#include "ode/lockstep.hpp"
#include "ode/reader.hpp"

namespace epiuq::compartments {

// Empirical: the loosest rtol for a steady state, as solver noise must not pass for motion. Test:
// test_final_size_solves_its_implicit_equation.
inline constexpr double kSteadyStateRtol = 1e-8;

// The curves of solved paths. Any quantity with the same horizon, whose observable has the same
// key, can be read from them.
struct Recording {
  struct Batch {
    std::vector<Row> rows;  // The starts, and then each segment's end, quartics and logarithms.
    std::vector<bool> has_logarithms;  // For each segment.
    Ending ending;
  };
  std::vector<Batch> batches{};
  double work = 0;           // Of solving them.
  LockstepPaths lockstep{};  // In place of the batches.
  // Recording stops for good, and keeps nothing, if it would pass this size.
  std::size_t most_bytes = 0;
  std::size_t bytes = 0;
};

// `inputs` has a column for each path. The weights are left empty.
Outcomes run_paths(const Quantity& quantity, const Matrix& inputs, const SolverSettings& settings,
                   Recording* recording = nullptr);
// The same values and fates as `run_paths` gives.
Outcomes replay_paths(const Quantity& quantity, const Matrix& inputs, const Recording& recording);

}  // namespace epiuq::compartments
