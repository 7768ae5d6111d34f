#include "rvt/level_set/shared_grid.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "quadrature/trapezoid.hpp"

namespace epiuq::rvt {
namespace {

// Empirical: the first pilot pass reaches this score, which serves the bulk of a law at the default
// tolerance. See the benchmarks.
constexpr double kFirstPilotReach = 9.5;
// Empirical: room for this many nodes seldom has to grow. See the benchmarks.
constexpr std::size_t kUsualNodes = 192;
// Empirical: rows below this share of the tolerance are left out. Test:
// test_smoking_far_into_both_tails.
constexpr double kNegligibleRow = 0.02;
// Empirical: a longer leap of the start's score across zero could hide a spike between two rows.
// See the audit.
constexpr double kLongestScoreLeap = 2;
// Empirical: the largest relative change of the mean Jacobian from the middle column to an outer
// one, for each rule. Test: test_an_end_of_the_start_just_beyond_the_columns.
constexpr double kFewColumnsChange = 0.1;
constexpr double kManyColumnsChange = 0.7;
// Empirical: smaller results are too near the kernel's clipping of scores. See the audit.
constexpr double kSmallestGridResult = 1e-200;
// Empirical: a larger tail is left to the general method, which sums the other side. See the audit.
constexpr double kLargestGridTail = 0.75;

double total_of(const GridSums::Parts& parts, std::size_t lane) {
  return (parts[0][lane] + parts[1][lane]) + (parts[2][lane] + parts[3][lane]);
}

}  // namespace

// One level's trapezoid rule along the middle column.
struct SharedGrid::Middle {
  PhaseSums phases;
  double pdf = 0;  // This and the next give the mean Jacobian.
  double jacobian_moment = 0;
  double steepest = 0;
  double central_score = 0;  // The start's score in the middle of the level's rows.
  double rim = 0;            // The pilot's terms at both ends of the window.
  double value = 0;
  double error = kInfinity;  // Relative. It stays infinite unless the rule passes.
  bool is_open = false;      // Whether the step is still to be halved.
};

struct SharedGrid::Block {
  GridQuery query;
  std::size_t size;
  double tolerance;
  // The rows that matter to any level, numbered on the pilot grid.
  int first = 0;
  int last = 0;
  std::size_t halvings = 0;  // The most that a level needed.
  std::array<Middle, kMaxLanes> middles{};
  std::array<TiltedHermiteRule::Total, kMaxLanes> totals{};

  double error(std::size_t lane) const { return middles[lane].error + totals[lane].error; }
  bool needs_columns(std::size_t lane) const {
    return middles[lane].error <= tolerance && !(error(lane) <= tolerance);
  }
  const ByLevel& terms(const GridNode& node) const {
    return query.with_tails ? node.tail : node.pdf;
  }
  const GridSums::Parts& terms(const GridSums& sums) const {
    return query.with_tails ? sums.tail : sums.pdf;
  }
};

SharedGrid::SharedGrid(const StartScores& start, const GridRates& rates, const GridPlan& plan,
                       Goal goal)
    : response_(start.response()),
      start_(start),
      rates_(rates),
      plan_(plan),
      goal_(goal),
      reach_(kFirstPilotReach) {}

GridRows& SharedGrid::rows(std::size_t halvings, std::size_t part) {
  std::optional<GridRows>& rows = rows_[halvings][part];
  if (rows) return *rows;
  const auto columns =
      part == 0 ? rates_.columns().first(1)
                : rates_.columns().subspan(1 + (part - 1) * GridSums::kParts, GridSums::kParts);
  return rows.emplace(start_, rates_, plan_.time,
                      RowLayout{halvings, part == 0 && halvings > 0, columns});
}

GridNode* SharedGrid::room_for(std::size_t nodes) {
  if (capacity_ < padded(nodes)) {
    capacity_ = std::max(2 * padded(nodes), kUsualNodes);
    nodes_ = std::make_unique_for_overwrite<GridNode[]>(capacity_);
  }
  return nodes_.get();
}

// Runs the pilot pass, and starts each level's rule with it.
void SharedGrid::find_window(Block& block) {
  const double covered = reach_;
  const int half = static_cast<int>(covered / rates_.pilot_step());
  GridQuery query = block.query;
  query.is_rough = !std::exchange(query.with_tails, true);
  const GridSums sums = rows(0, 0).cross(-half, half, query, room_for(2 * half + 1));
  const GridNode* const pilot = &nodes_[half];
  const double share = kNegligibleRow * block.tolerance;
  // Rows further out than this weigh too little to matter.
  const auto reach_for = [&](double tail) { return 1 + std::sqrt(-2 * std::log(share * tail)); };
  const double smallest_covered = std::exp(-0.5 * (covered - 1) * (covered - 1)) / share;
  double smallest = 1;
  for (std::size_t lane = 0; lane < block.size; ++lane)
    smallest = std::min(smallest, total_of(sums.tail, lane));
  reach_ = std::fmin(reach_for(smallest) + 1, GridRates::kReach);
  if (smallest < smallest_covered && covered < GridRates::kReach) return find_window(block);

  block.first = half;
  block.last = -half;
  for (std::size_t lane = 0; lane < block.size; ++lane) {
    Middle& middle = block.middles[lane];
    middle.pdf = total_of(sums.pdf, lane);
    const double tail = total_of(sums.tail, lane);
    middle.is_open = tail >= smallest_covered;
    if (!middle.is_open) continue;
    const auto is_negligible = [&](int row) {
      return pilot[row].pdf[lane] <= share * middle.pdf && pilot[row].tail[lane] <= share * tail;
    };
    int first = -half;
    int last = half;
    while (first < half && is_negligible(first)) ++first;
    while (last > first && is_negligible(last)) --last;
    block.first = std::max(-half, std::min(block.first, first - 1));
    block.last = std::min(half, std::max(block.last, last + 1));
    const GridNode& central = pilot[first + (last - first) / 2];
    middle.jacobian_moment = total_of(sums.jacobian_moment, lane);
    middle.steepest = std::max(sums.steepest[lane], central.jacobian[lane]);
    middle.central_score = central.score[lane];
  }
  // The first halving tells only four phases of the pilot rows apart.
  GridSums::Parts phases{};
  scores_.clear();
  scores_.reserve(8 * half);
  for (int row = block.first; row <= block.last; ++row) {
    scores_.push_back(pilot[row].score);
    const ByLevel& terms = block.terms(pilot[row]);
    ByLevel& sum = phases[(row - block.first) % GridSums::kParts];
    for (std::size_t lane = 0; lane < kMaxLanes; ++lane) sum[lane] += terms[lane];
  }
  for (std::size_t lane = 0; lane < block.size; ++lane) {
    Middle& middle = block.middles[lane];
    for (std::size_t k = 0; k < GridSums::kParts; ++k) middle.phases.sums[k] = phases[k][lane];
    middle.rim = block.terms(pilot[block.first])[lane] + block.terms(pilot[block.last])[lane];
  }
}

void SharedGrid::sum_middle(Block& block) {
  const bool has_columns = response_.dimensions() == 3;
  const double tolerance = block.tolerance;
  const double fixed_error = response_.space().error() + (0.05 + 2 * kStartSeriesShare) * tolerance;
  for (std::size_t halvings = 1; halvings <= GridRates::kFinestHalvings &&
                                 std::ranges::any_of(block.middles, &Middle::is_open);
       ++halvings) {
    const auto per_step = static_cast<int>(1U << (halvings - 1));
    const std::size_t added = scores_.size() - 1;
    const GridSums sums =
        rows(halvings, 0)
            .cross(block.first * per_step, block.last * per_step - 1, block.query, room_for(added));
    scores_.resize(2 * added + 1);
    ByLevel leap;
    dispatch([&]<InstructionSet Set> {
      interleave_scores_kernel<Set>(added, nodes_.get(), scores_.data(), leap);
    });
    for (std::size_t lane = 0; lane < block.size; ++lane) {
      Middle& middle = block.middles[lane];
      if (!middle.is_open) continue;
      // The old rows become the even phases, at half their weight, and the new ones the odd.
      const PhaseSums old = middle.phases;
      middle.value = 0;
      for (std::size_t k = 0; k < GridSums::kParts; ++k) {
        middle.phases.sums[2 * k] = 0.5 * (old.sums[k] + old.sums[k + GridSums::kParts]);
        middle.phases.sums[2 * k + 1] = block.terms(sums)[k][lane];
        middle.value += middle.phases.sums[2 * k] + middle.phases.sums[2 * k + 1];
      }
      middle.pdf = 0.5 * middle.pdf + total_of(sums.pdf, lane);
      middle.jacobian_moment = 0.5 * middle.jacobian_moment + total_of(sums.jacobian_moment, lane);
      middle.steepest = std::max(middle.steepest, sums.steepest[lane]);
      // A leap through the start's bulk would hide a spike between two rows.
      if (leap[lane] > kLongestScoreLeap) continue;
      // The other columns see the highest frequency in other phases.
      const double aliased =
          has_columns ? middle.phases.error_in_any_phase() : middle.phases.error();
      const double own_error = (aliased + 4 * middle.rim) / middle.value;
      const double rounding =
          plan_.rounding * middle.steepest * (3 + std::abs(middle.central_score));
      const double error = own_error + rounding + fixed_error;
      if (error <= (has_columns && own_error > 0.1 * tolerance ? 0.7 : 1) * tolerance) {
        middle.error = error;
        block.totals[lane] = {middle.value, has_columns ? kInfinity : 0};
        block.halvings = halvings;
      }
      // No finer step lessens the rounding.
      middle.is_open = middle.error == kInfinity && rounding + fixed_error <= tolerance;
    }
  }
}

void SharedGrid::sum_columns(std::size_t size, Block& block) {
  bool is_needed = false;
  for (std::size_t lane = 0; lane < block.size; ++lane) is_needed |= block.needs_columns(lane);
  if (!is_needed) return;
  const TiltedHermiteRule& columns = TiltedHermiteRule::of(size);
  const bool is_few = size == TiltedHermiteRule::kFew;
  const auto per_step = static_cast<int>(1U << (block.halvings - 1));
  const int first = block.first * per_step;
  const int last = block.last * per_step;
  GridNode* const room = room_for(GridSums::kParts * (last - first + 1));
  TiltedHermiteRule::LaneValues values{};
  ByLevel rim{};
  std::array<bool, kMaxLanes> is_near_end{};
  for (std::size_t done = 0; done + 1 < size; done += GridSums::kParts) {
    const ColumnSums sums = rows(block.halvings - 1, is_few ? 1 : 2 + done / GridSums::kParts)
                                .sum_columns(first, last, block.query, room);
    for (std::size_t k = 0; k < GridSums::kParts; ++k) {
      const std::size_t side = done + k;
      values[side < size / 2 ? side : side + 1] = sums.terms[k];
      const double weight = columns.side_weights()[side];
      for (std::size_t lane = 0; lane < kMaxLanes; ++lane) rim[lane] += weight * sums.rim[k][lane];
      if (side != 0 && side != size - 2) continue;
      // The Jacobian grows fast towards an end of the start's support, which may lie just beyond
      // the columns.
      for (std::size_t lane = 0; lane < block.size; ++lane) {
        const Middle& middle = block.middles[lane];
        const double ratio = sums.jacobian[k][lane] * (middle.pdf / middle.jacobian_moment);
        is_near_end[lane] |=
            !(std::abs(ratio - 1) < (is_few ? kFewColumnsChange : kManyColumnsChange));
      }
    }
  }
  std::ranges::transform(block.middles, values[size / 2].begin(), &Middle::value);
  const auto totals = columns.integrate(values);
  for (std::size_t lane = 0; lane < block.size; ++lane) {
    if (is_near_end[lane] || !block.needs_columns(lane)) continue;
    block.totals[lane] = totals[lane];
    block.totals[lane].error += 4 * rim[lane] / block.middles[lane].value;
  }
}

void SharedGrid::measure(std::span<const double> levels, double tolerance,
                         std::span<LevelResult> results) {
  Block block{
      {response_.states_at(levels), {}, goal_ == Goal::probability}, levels.size(), tolerance};
  for (std::size_t lane = 0; lane < levels.size(); ++lane)
    block.query.side[lane] = levels[lane] > plan_.centre ? 1 : -1;
  find_window(block);
  sum_middle(block);
  sum_columns(TiltedHermiteRule::kFew, block);
  sum_columns(TiltedHermiteRule::kMany, block);
  for (std::size_t lane = 0; lane < levels.size(); ++lane) {
    const double size = block.totals[lane].value;
    const double error = block.error(lane) * size;
    const bool upper = block.query.side[lane] > 0;
    if (!(block.error(lane) <= tolerance && size > kSmallestGridResult) ||
        (goal_ == Goal::probability && size > kLargestGridTail)) {
      results[lane] = kUndone;
    } else if (goal_ == Goal::density) {
      results[lane] = {size, 0, 0, error, tolerance * size};
    } else {
      results[lane] = {0, upper ? 1 - size : size, upper ? size : 1 - size, error,
                       tolerance * size};
    }
  }
}

}  // namespace epiuq::rvt
