// What is read from each path of a system.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace epiuq::compartments {

struct Observable;

struct Quantity {
  enum class Kind : std::uint8_t {
    trajectory,  // One column for each time. The other kinds have one column.
    passage,     // The first time at or past `level`; infinite if none.
    peak_height,
    peak_time,
    steady_state,  // The limit as time goes on.
    reproduction,  // The spectral radius of F / V.
  };

  Kind kind = Kind::trajectory;
  std::shared_ptr<const Observable> observable;  // Only a trajectory may have several outputs.
  // Ascending, from the start, and whole in discrete time. For the other kinds, the horizon, which
  // may be infinite for a passage and must be for a steady state.
  std::vector<double> times;
  double level = 0;
  bool rising = true;
  std::vector<std::uint32_t> matrices{};  // The terms of F and V; see ode/reproduction.hpp.
  // Whether the steady state may be taken to be the only stable equilibrium, before the path nears
  // it.
  bool by_equilibrium = false;

  std::size_t columns() const { return times.size(); }
  bool is_time() const { return kind == Kind::passage || kind == Kind::peak_time; }
};

// Whether the quantity is read from curves up to a finite time.
bool is_recordable(const Quantity& quantity);

// How the paths of one run are solved. Paths past the end of a list take its last entry.
struct SolverSettings {
  std::span<const double> rtols;            // The relative error of a step in continuous time.
  std::span<const double> perturbations{};  // Relative changes in the starts, if any.
  // Whether an outbreak that is over, and that nothing can bring back, is followed through all its
  // powers of ten. If not, its amounts become zero once they are lost in the population's rounding.
  bool follows_fading = true;
  // Whether a path stops once its passage is known. If not, its steps serve any other quantity too.
  bool stops_early = true;
  // If positive, a path is given up as stiff after about so many steps.
  std::size_t most_steps = 0;
  // If positive, the paths are first tried in lockstep with this rtol. The quantity must suit that.
  double lockstep_rtol = 0;
  // If positive, their curves lose the knots that interpolation gives within this relative error.
  double knot_rtol = 0;
};

// Empirical: a compartment counts as negative only below these shares of the population, which
// allow for rounding and for the solver's error. See the audit.
inline constexpr double kDiscreteSlack = 1e-12;
inline constexpr double kContinuousSlack = 1e-9;

// How a path ended, from best to worst.
enum class Fate : std::uint8_t {
  inside,
  outside,     // A compartment went below zero.
  undecided,   // It had not settled when its steps ran out.
  diverged,    // Its values from then on are NaN.
  stiff,       // Its steps ran out, and its values from then on are NaN.
  chattering,  // The same, because a step() switched ever faster.
};

// The results for a set of paths.
struct Outcomes {
  std::size_t columns = 0;
  std::size_t stride = 0;
  std::vector<double> values;  // A row for each path and, within it, each output.
  std::vector<double> weights;
  std::vector<Fate> fates;
  double work = 0;  // In arithmetic operations.
  // For each path, when a compartment first fell into a deep trough; infinite if none did.
  std::vector<double> trough_times{};
  std::vector<double> populations{};  // For each path, its starting total, or 1 if that is zero.
  std::uint32_t chattering_discontinuity = 0;  // Its register in the observable's tape, if any.

  std::size_t paths() const { return fates.size(); }
  std::span<const double> operator[](std::size_t row) const {
    return {values.data() + row * stride, columns};
  }
};

}  // namespace epiuq::compartments
