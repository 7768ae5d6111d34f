#include "propagation/grid/tensor_grid.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <optional>

#include "ode/batch_state.hpp"

namespace epiuq::compartments {
namespace {

// Derived: three nodes are the fewest whose coefficients show a decay.
constexpr std::size_t kFirstNodes = 3;
constexpr std::size_t kMostAxisNodes = 400;
// Empirical: if so many nodes leave coefficients that decay more slowly than this, the paths have a
// jump or a thin layer, which a Gauss rule cannot be trusted with. Test:
// test_a_variance_from_a_thin_layer_of_starts.
constexpr std::size_t kManyNodes = 64;
constexpr double kSlowDecay = 0.25;
// Empirical: the second grid has this share of the nodes on each axis, or at least one fewer.
constexpr double kCheckShare = 0.8;
// Empirical: on a line, an axis's rule is compared with one of twice the nodes and at least so
// many, which leaves at most this share of its error. Test:
// test_sums_of_steep_patches_meet_a_loose_tol.
constexpr std::size_t kLeastLineNodes = 16;
constexpr double kLineShare = 1.0 / 3;
// Empirical: nodes lighter than this times the squared tolerance are left out at first. What is
// left out is taken to matter as much as the nodes that are up to so many times heavier, and those
// of the last weight on their own axis, which end where its tails are cut. See the audit.
constexpr double kLightNode = 0.01;
constexpr double kNearlyLight = 10;
constexpr double kNearlyCut = 1e-10;
// Empirical: so many paths may be spent on giving every result its own digits.
constexpr std::size_t kCheapNodes = 2000;
// Empirical: a run of paths repays setting up the solver, yet its values stay in the cache.
constexpr std::size_t kValuesInRun = 8192;
constexpr std::size_t kMostBatchesInRun = 4;
constexpr std::size_t kMostGridTasks = 16;
constexpr std::size_t kMostKeptValues = std::size_t{1} << 24U;
// Empirical: coefficients move the sums by this share, so that the results respond linearly.
constexpr double kNudge = 1e-3;

using Sizes = std::vector<std::size_t>;

// A rule, and its orthonormal polynomials' values at the nodes, with a row for each degree.
struct AxisRule {
  Rule rule;
  Matrix polynomials;
};

// The Stieltjes procedure, with full reorthogonalisation.
AxisRule axis_rule(const Axis& axis, std::size_t size) {
  std::vector<double> x;
  const Rule rule = axis.rule(size, &x);
  const double middle = x[x.size() / 2];
  Matrix rows(x.size(), x.size());
  const auto dot = [&](std::size_t first, std::size_t second) {
    double sum = 0;
    for (std::size_t i = 0; i < x.size(); ++i)
      sum += rule.weights[i] * rows[first][i] * rows[second][i];
    return sum;
  };
  for (std::size_t degree = 0; degree < x.size(); ++degree) {
    for (std::size_t i = 0; i < x.size(); ++i)
      rows[degree][i] = degree == 0 ? 1 : (x[i] - middle) * rows[degree - 1][i];
    for (std::size_t lower = degree; lower-- > 0;) {
      const double share = dot(degree, lower);
      for (std::size_t i = 0; i < x.size(); ++i) rows[degree][i] -= share * rows[lower][i];
    }
    const double norm = std::sqrt(dot(degree, degree));
    for (double& value : rows[degree]) value = norm > 0 ? value / norm : 0;
  }
  return {rule, std::move(rows)};
}

// What the coefficients along one axis foretell, for each result.
struct Decay {
  std::vector<double> errors;
  std::vector<double> ratios;  // Of the last coefficient to the one of half its degree.
};

struct GridResult {
  std::vector<double> sums;
  std::vector<double> values;
  std::vector<Decay> decays;
  std::vector<double> pruned;  // The errors from leaving out light nodes, and the axes' tails.
  std::vector<double> cut;
};

class GridSearch {
 public:
  GridSearch(const Statistic& statistic, double budget, const GridSums& grid_sums)
      : problem_(statistic.problem()),
        statistic_(statistic),
        budget_(budget),
        grid_sums_(grid_sums),
        least_weight_(kLightNode * std::pow(std::min(problem_.tolerance(), 1e-4), 2)) {}

  std::vector<Average> run() {
    Sizes sizes(problem_.dimensions(), kFirstNodes);
    std::optional<GridResult> last;
    std::optional<GridResult> check;  // It shares no nodes with the last.
    while (std::optional<GridResult> next = evaluate(sizes)) {
      const bool is_all_new = last && std::ranges::equal(sizes, last_sizes_, std::greater());
      check = is_all_new ? std::move(last) : std::nullopt;
      last = std::move(next);
      last_sizes_ = sizes;
      if (is_rough(*last, sizes)) return {};
      confirm_on_lines(*last, sizes);
      if (refine(*last, targets(*last, Demand::usual), sizes)) continue;
      const bool is_cheap = spent_ < kCheapNodes;
      const std::vector<double> aims = targets(*last, is_cheap ? Demand::strict : Demand::usual);
      const bool lacks_nodes = worst_ratio(last->pruned, aims) > 0.5 && least_weight_ > 1e-100;
      if (lacks_nodes) least_weight_ /= kNearlyLight * kNearlyLight;
      if (refine(*last, aims, sizes) || lacks_nodes) continue;
      if (!check) check = evaluate(scaled(sizes, kCheckShare));
      if (!check || worst_ratio(errors(*last, *check), aims) <= 1) break;
      earlier_gaps_ = last->values;
      add_to(earlier_gaps_, check->values, -1);
      for (double& gap : earlier_gaps_) gap = std::abs(gap);
      sizes = scaled(sizes, 1 / kCheckShare);
    }
    if (last && !check) check = evaluate(scaled(last_sizes_, kCheckShare), 2);
    if (!last || !check) return {};
    std::vector<double> found = errors(*last, *check);
    add_to(found, last->cut, 1);
    return statistic_.conclude(last->sums, found);
  }

 private:
  // No grid makes up for the tails that are cut.
  std::vector<double> targets(const GridResult& result, Demand demand) const {
    std::vector<double> left = statistic_.targets(result.sums, demand);
    for (std::size_t k = 0; k < left.size(); ++k)
      left[k] = std::max(left[k] - result.cut[k], result.cut[k] / 4);
    return left;
  }

  bool is_rough(const GridResult& result, const Sizes& sizes) const {
    const std::vector<double> aims = targets(result, Demand::usual);
    for (std::size_t axis = 0; axis < sizes.size(); ++axis) {
      const auto& [errors, ratios] = result.decays[axis];
      for (std::size_t k = 0; k < aims.size() && sizes[axis] >= kManyNodes; ++k)
        if (ratios[k] > kSlowDecay && errors[k] > aims[k] / 4 && errors[k] < 100 * aims[k])
          return true;
    }
    return false;
  }

  // The few coefficients of a short rule may be small by chance, as at the middle of a steep rise.
  // So each axis that they would pass must also pass on a line, where nodes are cheap.
  void confirm_on_lines(GridResult& result, const Sizes& sizes) {
    const std::vector<double> aims = targets(result, Demand::usual);
    for (std::size_t axis = 0; axis < sizes.size(); ++axis) {
      std::vector<double>& errors = result.decays[axis].errors;
      if (worst_ratio(errors, aims) > 1) continue;
      std::ranges::transform(errors, line_errors(result, axis, sizes[axis]), errors.begin(),
                             std::ranges::max);
    }
  }

  // From the gap to a finer rule, with the other inputs at their medians. Zero if there is none.
  std::vector<double> line_errors(const GridResult& result, std::size_t axis, std::size_t size) {
    const auto [entry, is_new] = line_gaps_.try_emplace({axis, size}, statistic_.sums());
    if (is_new && 2 * size <= kMostAxisNodes) {
      const Axis& input = problem_.ode().joint().axes()[axis];
      Rule both = input.rule(std::max(2 * size, kLeastLineNodes));
      const Rule& own = rule(axis, size).rule;
      both.nodes.insert(both.nodes.end(), own.nodes.begin(), own.nodes.end());
      for (const double weight : own.weights) both.weights.push_back(-weight);
      Matrix coordinates = problem_.ode().sketch(Matrix(problem_.dimensions(), both.nodes.size()));
      std::ranges::copy(both.nodes, coordinates[axis].begin());
      Outcomes outcomes = problem_.at(coordinates);
      outcomes.weights = both.weights;
      statistic_.add(PathValues::of(outcomes), entry->second);
    }
    std::vector<double> found = response(result, entry->second);
    for (double& error : found) error /= 1 - kLineShare;
    return found;
  }

  static Sizes scaled(Sizes sizes, double factor) {
    for (std::size_t& size : sizes) {
      const double exact = factor * static_cast<double>(size);
      size = static_cast<std::size_t>(factor < 1 ? std::floor(exact) : std::ceil(exact));
    }
    return sizes;
  }

  static double worst_ratio(std::span<const double> errors, std::span<const double> targets) {
    double worst = 0;
    for (std::size_t k = 0; k < errors.size(); ++k)
      if (errors[k] > 0) worst = std::max(worst, errors[k] / targets[k]);
    return worst;
  }

  // Two grids may agree by chance, so the axes' own errors, which add up, must agree with them too.
  std::vector<double> errors(const GridResult& result, const GridResult& check) const {
    std::vector<double> found(result.values.size());
    for (std::size_t k = 0; k < found.size(); ++k) {
      const Decay& worst = *std::ranges::max_element(
          result.decays, {}, [&](const Decay& own) { return own.errors[k]; });
      // If each grid leaves the share r of the last one's error, the error is r / (1 - r) times the
      // gap. The coefficients tell r, and so does the gap before.
      const double gap = std::abs(result.values[k] - check.values[k]);
      double share = std::pow(kCheckShare, -std::log2(worst.ratios[k]));
      if (!earlier_gaps_.empty()) share = std::fmax(share, gap / earlier_gaps_[k]);
      share = std::clamp(share, 0.5, kCheckShare);
      double of_axes = 0;
      for (const Decay& own : result.decays) of_axes += own.errors[k];
      found[k] = std::max(gap * share / (1 - share), of_axes) + result.pruned[k];
    }
    return found;
  }

  // Adds nodes to the worst axes first, since their errors cloud the coefficients of the others.
  // Returns false if none needs any.
  bool refine(const GridResult& result, std::span<const double> targets, Sizes& sizes) {
    std::vector<double> ratios;
    ratios.reserve(sizes.size());
    std::vector<double> total(targets.size());
    for (const Decay& own : result.decays) {
      ratios.push_back(worst_ratio(own.errors, targets));
      add_to(total, own.errors, 1);
    }
    const double worst = std::ranges::max(ratios);
    // Axes that pass one by one may still fail together.
    const double excess = worst > 1 || worst == 0 ? 1 : worst_ratio(total, targets) / worst;
    for (std::size_t axis = 0; axis < sizes.size(); ++axis) {
      if (excess * ratios[axis] <= 1 || ratios[axis] < worst / 4) continue;
      // Errors fall about geometrically, by a factor of 1e4 or so over the nodes so far. A size
      // that fails on a line is passed over, which spares a whole grid.
      const std::size_t most = 2 * sizes[axis];
      for (double ratio = excess * ratios[axis]; ratio > 1;) {
        const double growth = std::clamp(1 + std::log10(ratio) / 3, 1.2, 2.0);
        const double grown = std::ceil(growth * static_cast<double>(sizes[axis]));
        sizes[axis] = std::min(static_cast<std::size_t>(grown), most);
        ratio =
            sizes[axis] < most ? worst_ratio(line_errors(result, axis, sizes[axis]), targets) : 0;
      }
    }
    return excess * worst > 1;
  }

  const AxisRule& rule(std::size_t axis, std::size_t size) {
    const auto [entry, is_new] = rules_.try_emplace({axis, size});
    if (is_new) entry->second = axis_rule(problem_.ode().joint().axes()[axis], size);
    return entry->second;
  }

  // The nodes run along the last axis of `order` first. There are none if they would be too many.
  TensorGrid lay_out(const std::vector<const AxisRule*>& rules, const Sizes& order,
                     double overdraft) const {
    TensorGrid grid{Sizes(rules.size()), {TensorGrid::Places{}}, {1.0}};
    for (const std::size_t axis : order) {
      const std::vector<double>& weights = rules[axis]->rule.weights;
      TensorGrid finer{grid.sizes, {}, {}};
      finer.sizes[axis] = weights.size();
      for (std::size_t node = 0; node < grid.weights.size(); ++node) {
        for (std::size_t place = 0; place < weights.size(); ++place) {
          if (grid.weights[node] * weights[place] < least_weight_) continue;
          finer.weights.push_back(grid.weights[node] * weights[place]);
          finer.places.emplace_back(grid.places[node])[axis] = place;
        }
        const std::size_t nodes = finer.weights.size();
        if (problem_.expense(spent_ + nodes) > overdraft * budget_ ||
            (grid_sums_ && nodes * problem_.columns() > kMostKeptValues))
          return {};
      }
      grid = std::move(finer);
    }
    return grid;
  }

  // Adds some nodes' sums to those of their places. `marginals` has a row for each place of each
  // axis, from `first_rows` on. The other axes get each line along the inner one as a whole.
  void add_nodes(std::span<const TensorGrid::Places> places, const PathValues& paths,
                 std::size_t inner, const Sizes& first_rows, Matrix& marginals) const {
    for (std::size_t begin = 0, end = 0; begin < places.size(); begin = end) {
      for (TensorGrid::Places next = places[begin]; end < places.size() && places[end] == next;
           ++next[inner])
        ++end;
      const auto row = [&](std::size_t axis) {
        return marginals[first_rows[axis] + places[begin][axis]].data();
      };
      std::array<double*, kMostAxes> others{};
      std::size_t count = 0;
      for (std::size_t axis = 0; axis < problem_.dimensions(); ++axis)
        if (axis != inner) others[count++] = row(axis);
      statistic_.add_to_all(paths.part(begin, end - begin),
                            {others.data(), count, row(inner), marginals.stride()});
    }
  }

  std::optional<GridResult> evaluate(const Sizes& sizes, double overdraft = 1) {
    if (std::ranges::max(sizes) > kMostAxisNodes) return {};
    std::vector<const AxisRule*> rules;
    Sizes first_rows{0};
    for (std::size_t axis = 0; axis < sizes.size(); ++axis) {
      rules.push_back(&rule(axis, sizes[axis]));
      first_rows.push_back(first_rows.back() + rules.back()->rule.nodes.size());
    }
    // The axis that matters most varies slowest, so that the paths of a batch are alike.
    Sizes order(sizes.size());
    std::iota(order.begin(), order.end(), std::size_t{0});
    std::ranges::stable_sort(order, {}, [&](std::size_t axis) { return sizes[axis]; });
    std::ranges::rotate(order, order.end() - 1);
    const TensorGrid grid = lay_out(rules, order, overdraft);
    const std::size_t nodes = grid.weights.size();
    if (nodes == 0) return {};
    spent_ += nodes;
    const std::size_t tasks =
        std::clamp<std::size_t>(nodes / (2 * problem_.paths_in_task()), 1, kMostGridTasks);
    const std::size_t share = (nodes / tasks / kFloatWidth + 1) * kFloatWidth;
    const std::size_t run =
        kFloatWidth * std::clamp<std::size_t>(kValuesInRun / kFloatWidth / problem_.columns(), 1,
                                              kMostBatchesInRun);
    std::vector<Matrix> marginals(tasks);
    Matrix kept(grid_sums_ ? nodes : 0, problem_.columns());
    problem_.spread(tasks, nodes, [&](std::size_t task) {
      marginals[task] = Matrix(first_rows.back() + 2, statistic_.sums());
      const std::size_t end = std::min(nodes, (task + 1) * share);
      for (std::size_t first = task * share; first < end; first += run) {
        const auto places = std::span(grid.places).subspan(first, std::min(run, end - first));
        Matrix coordinates(sizes.size(), places.size());
        std::vector<double> lightest(places.size(), 1.0);  // Of a node's weights on its axes.
        for (std::size_t axis = 0; axis < sizes.size(); ++axis) {
          const auto& [values, weights] = rules[axis]->rule;
          for (std::size_t k = 0; k < places.size(); ++k) {
            coordinates[axis][k] = values[places[k][axis]];
            lightest[k] = std::min(lightest[k], weights[places[k][axis]]);
          }
        }
        Outcomes outcomes = problem_.at(coordinates);
        std::copy_n(&grid.weights[first], outcomes.paths(), outcomes.weights.begin());
        add_nodes(places, PathValues::of(outcomes), order.back(), first_rows, marginals[task]);
        for (std::size_t k = 0; k < outcomes.paths(); ++k) {
          if (grid_sums_) std::ranges::copy(outcomes[k], kept[first + k].begin());
          const bool is_near_cut = lightest[k] < kNearlyCut;
          if (is_near_cut || outcomes.weights[k] < kNearlyLight * least_weight_)
            statistic_.add(PathValues::of(outcomes).part(k, 1),
                           marginals[task][first_rows.back() + (is_near_cut ? 1 : 0)]);
        }
      }
    });
    for (std::size_t task = 1; task < tasks; ++task)
      for (std::size_t row = 0; row < marginals[0].rows(); ++row)
        add_to(marginals[0][row], marginals[task][row], 1);
    GridResult result{std::vector<double>(statistic_.sums()), {}, {}, {}, {}};
    for (std::size_t row = 0; row < first_rows[1]; ++row) add_to(result.sums, marginals[0][row], 1);
    if (grid_sums_) grid_sums_(grid, std::move(kept), result.sums);
    result.values = statistic_.results(result.sums);
    for (std::size_t axis = 0; axis < sizes.size(); ++axis)
      result.decays.push_back(
          decay(result, rules[axis]->polynomials, marginals[0], first_rows[axis]));
    result.pruned = response(result, marginals[0][first_rows.back()]);
    result.cut = response(result, marginals[0][first_rows.back() + 1]);
    return result;
  }

  // How far these sums move each result, to first order.
  std::vector<double> response(const GridResult& result, std::span<const double> sums) const {
    std::vector<double> nudged = result.sums;
    add_to(nudged, sums, kNudge);
    std::vector<double> moved = statistic_.results(nudged);
    for (std::size_t k = 0; k < moved.size(); ++k) {
      const double change = std::abs(moved[k] - result.values[k]);
      moved[k] = change > 4 * kEpsilon * std::abs(result.values[k]) ? change / kNudge : 0;
    }
    return moved;
  }

  // A rule of n nodes errs by about the coefficient of degree 2n. The decay from n/2 to n is
  // carried on to there: geometrically for a path, and as a power for a peak or a limit, which may
  // have kinks.
  Decay decay(const GridResult& result, const Matrix& polynomials, const Matrix& marginals,
              std::size_t first_row) const {
    const std::size_t nodes = polynomials.rows();
    // One coefficient alone may vanish by symmetry, so each is taken with the one before it.
    const auto envelope = [&](std::size_t degree) {
      std::vector<double> largest(result.values.size());
      for (std::size_t own = degree - (nodes > 5 ? 1 : 0); own <= degree; ++own) {
        std::vector<double> sums(result.sums.size());
        for (std::size_t place = 0; place < nodes; ++place)
          add_to(sums, marginals[first_row + place], polynomials[own][place]);
        std::ranges::transform(largest, response(result, sums), largest.begin(), std::ranges::max);
      }
      return largest;
    };
    Decay found{envelope(nodes - 1), envelope((nodes - 1) / 2)};
    const bool is_path = problem_.quantity().kind == Quantity::Kind::trajectory;
    for (std::size_t k = 0; k < found.errors.size(); ++k) {
      const double ratio = found.ratios[k] = std::min(1.0, found.errors[k] / found.ratios[k]);
      found.errors[k] *= is_path ? ratio * ratio : ratio;
    }
    return found;
  }

  const PropagationProblem& problem_;
  const Statistic& statistic_;
  double budget_;
  const GridSums& grid_sums_;
  std::map<std::array<std::size_t, 2>, AxisRule> rules_;
  std::map<std::array<std::size_t, 2>, std::vector<double>> line_gaps_;
  double least_weight_;
  Sizes last_sizes_;
  std::vector<double> earlier_gaps_;  // Between the two grids that last disagreed.
  std::size_t spent_ = 0;
};

}  // namespace

std::vector<Average> average_on_grid(const Statistic& statistic, double budget,
                                     const GridSums& grid_sums) {
  statistic.problem().require_random();
  if (statistic.problem().dimensions() > kMostAxes) return {};
  return GridSearch(statistic, budget, grid_sums).run();
}

}  // namespace epiuq::compartments
