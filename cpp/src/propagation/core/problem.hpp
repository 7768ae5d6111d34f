// One quantity of a random ODE, sized up by a few pilot paths and ready to be run at length.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <span>
#include <vector>

#include "numerics/point.hpp"
#include "ode/random_ode.hpp"
#include "runtime/progress.hpp"

namespace epiuq::compartments {

// With no tolerance given, a result is warned of if its error passes this share of its scale, or
// this much in a probability.
inline constexpr double kWarningShare = 0.01;
inline constexpr double kWarningProbability = 0.005;

enum class Goal : std::uint8_t {
  strict,    // The tolerance is a promise.
  thorough,  // It is aimed at within a budget, and results are judged by the warning level.
  brief,     // The shared sample answers, and grows only while a result is above that level.
};

// A value far below the largest of its curve is held to the tolerance of that, but to no more than
// this many times its own.
inline constexpr double kLeniency = 100;

inline double lenient(double size, double largest) {
  return std::max(size, std::min(largest, kLeniency * size));
}

// Rough figures for one column.
struct Scale {
  double centre = 0;
  double spread = 0;
  double noise = 0;  // The solver's error in one value.

  // With rounding.
  double error() const { return noise + 4 * kEpsilon * std::abs(centre); }
  // Other values keep the centre's relative error, up to a few times its absolute one.
  double error_at(double x) const {
    return error() * (std::abs(x) < 4 * std::abs(centre) ? std::abs(x / centre) : 4);
  }
};

struct Effort {
  std::size_t paths = 0;
  double work = 0;  // In arithmetic operations.
};

class PropagationProblem {
 public:
  // The random ODE and the progress must outlive it. Throws SimulationError if ordinary paths are
  // stiff, diverge or never settle.
  PropagationProblem(const RandomOde& ode, Quantity quantity, double tolerance, Progress& progress,
                     Goal goal = Goal::strict);

  // Throws SimulationError if no input is random, which no average or line can do without.
  void require_random() const;

  // Throws SimulationError if too many of these ordinary paths have no answer.
  void require_sound(const Outcomes& pilot) const;

  // The same for some of the columns, which must ascend.
  PropagationProblem only(std::span<const std::size_t> columns) const;
  // The same with a solver so many times more precise, as far as rounding lets it be.
  PropagationProblem refined(double times) const;

  // The same with the cheapest solver that suits the probabilities of its narrowest column.
  PropagationProblem for_probabilities() const;

  // The same, in lockstep if that is cheaper and as accurate as moments need; see `lenient`.
  PropagationProblem for_moments() const;
  // Likewise, but each column is held to its own size.
  PropagationProblem for_quantiles() const;

  Goal goal() const { return goal_; }
  bool is_brief() const { return goal_ == Goal::brief; }
  const RandomOde& ode() const { return *ode_; }
  const Quantity& quantity() const { return quantity_; }
  std::size_t columns() const { return quantity_.columns(); }
  std::size_t dimensions() const { return ode_->dimensions(); }
  double tolerance() const { return tolerance_; }
  // In arithmetic operations.
  double path_cost() const { return is_in_lockstep() ? lockstep_cost_ : path_cost_; }
  double rtol() const { return rtol_; }
  double widest_spread() const;
  const Scale& scale(std::size_t column) const { return scales_[column]; }
  // A typical starting total; 0 for a quantity that is no amount.
  double population() const { return population_; }
  // No value is taken to be known better than this. With `is_strict`, tiny amounts have digits.
  double resolution(std::size_t column, bool is_strict = false) const;
  // The probability that the solver's error may move, if the law is smooth.
  double blur(std::size_t column) const;
  // Whether its values are whole steps.
  bool is_stepped() const { return ode_->system().discrete && quantity_.is_time(); }
  // The share of one question's budget that this takes. It depends on no clock.
  double expense(const Effort& effort) const;
  double expense(std::size_t paths) const {
    return expense({paths, static_cast<double>(paths) * path_cost()});
  }

  Outcomes at(const Matrix& coordinates) const;
  Outcomes at_scores(Matrix scores) const { return at(ode_->from_scores(std::move(scores))); }

  // Whether these paths can be solved in lockstep, which shows that none of them goes wrong.
  bool are_ordinary(const Matrix& coordinates) const;
  // Whether stored paths are solved in lockstep. The scales' noise covers both solvers.
  bool is_in_lockstep() const { return lockstep_rtol_ > 0; }
  // Through the model's store, for its quantity or one that reads the same paths.
  Outcomes stored(const Quantity& quantity, const Design& design) const;

  // Whole batches: fewer when paths are dear, so that every thread gets some.
  std::size_t paths_in_task() const;
  // Calls `task` with each number below `tasks`, on threads if so many paths are worth it.
  void spread(std::size_t tasks, std::size_t paths, const std::function<void(std::size_t)>& task,
              bool on_threads = true) const;

 private:
  // Empirical: the shared sample's curves may be thinned by this share of the rtol. See the
  // benchmarks.
  static constexpr double kKnotShare = 1.0 / 16;

  SolverSettings settings(double lockstep_rtol = 0) const {
    return {.rtols = {&rtol_, 1},
            .follows_fading = follows_fading_,
            .lockstep_rtol = lockstep_rtol,
            .knot_rtol = is_brief() ? kKnotShare * lockstep_rtol : 0};
  }
  Outcomes pilot() const;
  Outcomes lone_pilot() const;
  void measure(const Outcomes& pilot, const Outcomes& finer);
  bool suits_sample() const;
  bool suits_probabilities() const;
  bool suits_moments() const;
  bool suits_quantiles() const;
  using Criterion = bool (PropagationProblem::*)() const;
  void try_lockstep(Criterion suits);
  PropagationProblem in_lockstep_if(Criterion suits) const;
  double tune();
  void scale_precision(double factor);

  const RandomOde* ode_;
  Quantity quantity_;
  Goal goal_;
  double tolerance_;
  Progress* progress_;
  double rtol_;
  double lockstep_rtol_ = 0;
  bool follows_fading_;
  double path_cost_ = 0;
  double lockstep_cost_ = 0;
  double population_ = 0;
  std::vector<Scale> scales_;
};

// Widens the law of Sobol scores, so that its tails are well sampled, and returns the weights that
// make up for it.
std::vector<double> inflate_proposal(Matrix& scores, std::size_t first_row);

}  // namespace epiuq::compartments
