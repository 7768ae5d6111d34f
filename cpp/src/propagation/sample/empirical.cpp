// The sample is never sorted. Its first points place some knots about each quantile, and the rest
// are counted against those.
#include "propagation/sample/empirical.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "numerics/normal.hpp"
#include "propagation/sample/quantile_curve.hpp"
#include "runtime/threads.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: the knots' spacing in the normal score. With few columns they are closer together, and
// are placed by more points. See the benchmarks.
constexpr double kKnotSpacing = 0.15;
// Empirical: a bracket that is too wide to interpolate is cut into so many parts, so many times.
constexpr int kBracketParts = 8;
constexpr int kMostBracketCuts = 3;
// Empirical: a quantile's noise is estimated together with that of the columns within this share of
// all, but never falls below the last share of its own estimate. Eight blocks alone would make some
// day of a long band look poor by chance.
constexpr double kPooledColumns = 0.02;
constexpr double kLeastPooledShare = 0.65;
// Empirical: the scatter of eight blocks is a noisy estimate, and stopping as soon as it passes
// would miss too often. So a probability p from n points is taken to err by at least this many
// times sqrt(p (1 - p)) n^-0.7, which is usual with several inputs. See the audit.
constexpr double kLeastProbabilityError = 4.5;
constexpr std::size_t kColumnsInTask = 64;

// Given the open columns and the masses below their levels, it returns each one's largest error
// over its target.
using MassJudge = std::function<std::vector<double>(std::span<const std::size_t>,
                                                    std::span<const Masses>, std::size_t points)>;

// The last sum is the whole weight.
Masses shares_of(const Sample& sample, const std::vector<Replicates>& sums) {
  const Replicates& whole = sums.back();
  const double inverse = 1 / whole.mean();
  Masses masses(sums.size() - 1);
  for (std::size_t k = 0; k < masses.size(); ++k) {
    const double share = sums[k].mean() * inverse;
    for (std::size_t block = 0; block < kReplicates; ++block)
      masses[k].values[block] =
          share + (sums[k].values[block] - share * whole.values[block]) * inverse;
    masses[k] = sample.as_replicates(masses[k]);
  }
  return masses;
}

// Counts more points for the `open` columns, until each meets its target.
void tally(const Sample& sample, const Levels& levels, std::vector<std::size_t> open,
           const MassJudge& judge) {
  std::vector<std::vector<Replicates>> sums(levels.size());
  for (std::size_t done = 0, size = sample.first_size(); !open.empty(); done = size, size *= 2) {
    const Quantity part = sample.part(open, done);
    std::size_t rows = 0;
    for (const std::size_t column : open)
      rows = std::max(rows, (levels[column].size() / kLevelsAtOnce + 1) * kLevelsAtOnce);
    Matrix table(rows, part.columns());
    for (std::size_t k = 0; k < open.size(); ++k)
      for (std::size_t row = 0; row < rows; ++row)
        table[row][k] = row < levels[open[k]].size() ? levels[open[k]][row] : kInfinity;
    const std::vector<Replicates> added =
        sample.sums(part, done, size, rows * table.stride(),
                    [&](const PathValues& paths, std::span<double> to) {
                      dispatch([&]<InstructionSet Set> {
                        level_sums_kernel<Set>(paths, rows, table[0].data(), to.data());
                      });
                    });
    std::vector<Masses> masses(open.size());
    for_chunks(open.size(), kColumnsInTask, true, [&](std::size_t begin, std::size_t end) {
      for (std::size_t k = begin; k < end; ++k) {
        std::vector<Replicates>& own = sums[open[k]];
        own.resize(levels[open[k]].size() + 1);
        for (std::size_t row = 0; row < own.size(); ++row)
          own[row] = sample.doubled(own[row], added[row * table.stride() + k]);
        masses[k] = shares_of(sample, own);
      }
    });
    const std::vector<double> ratios = judge(open, masses, size);
    std::vector<std::size_t> unmet;
    for (std::size_t k = 0; k < open.size(); ++k)
      if (sample.is_worth_doubling(size, ratios[k])) unmet.push_back(open[k]);
    open = std::move(unmet);
  }
}

struct Knots {
  Levels levels;
  double widest_band = 0;  // Of the columns' central 95% intervals, roughly.
};

// The first points of the sample, in the order of one column's values.
class SortedPoints {
 public:
  explicit SortedPoints(std::span<const Outcomes> chunks)
      : chunks_(chunks), points_(chunks.size() * Sample::kChunk), passed_(points_.size()) {
    for (std::size_t k = 0; k < points_.size(); ++k) points_[k].second = k;
  }

  // The order is carried from one column to the next, which makes it quick to sort. Returns
  // whether any point has a value.
  bool sort_by(std::size_t column) {
    for (auto& [value, k] : points_)
      value = chunks_[k / Sample::kChunk][k % Sample::kChunk][column];
    const auto cut =
        std::ranges::partition(points_, [](Point own) { return !std::isnan(own.first); });
    sorted_ = std::span(points_).first(points_.size() - cut.size());
    std::ranges::sort(sorted_, {}, &Point::first);
    total_ = 0;
    for (std::size_t rank = 0; const auto& [value, k] : sorted_)
      passed_[rank++] = total_ += chunks_[k / Sample::kChunk].weights[k % Sample::kChunk];
    finite_ = std::ranges::lower_bound(sorted_, kInfinity, {}, &Point::first) - sorted_.begin();
    return !sorted_.empty();
  }

  double band() const {
    if (finite_ == 0) return 0;
    return sorted_[std::min(rank_of(0.975), finite_ - 1)].first - sorted_[rank_of(0.025)].first;
  }

  std::vector<double> knots_at(std::span<const double> shares) const {
    std::vector<double> knots;
    knots.reserve(shares.size());
    for (const double share : shares) {
      const std::size_t rank = rank_of(share);
      const double value = knots.emplace_back(sorted_[rank].first);
      const auto is_tied = [&](std::size_t k) {
        return k < sorted_.size() && sorted_[k].first == value;
      };
      // An atom gets a knot on each side.
      if (is_tied(rank - 1) || is_tied(rank + 1) || std::isinf(value))
        knots.push_back(std::nextafter(value, -kInfinity));
      if (std::isinf(value) && finite_ > 0) knots.push_back(sorted_[finite_ - 1].first);
    }
    std::ranges::sort(knots);
    knots.erase(std::ranges::unique(knots).begin(), knots.end());
    return knots;
  }

 private:
  using Point = std::pair<double, std::size_t>;

  std::size_t rank_of(double share) const {
    const auto inner = std::span(passed_).first(sorted_.size() - 1);
    return std::ranges::lower_bound(inner, share * total_) - inner.begin();
  }

  std::span<const Outcomes> chunks_;
  std::vector<Point> points_;
  std::vector<double> passed_;  // The weight up to each rank.
  std::span<Point> sorted_;
  double total_ = 0;
  std::size_t finite_ = 0;
};

std::vector<double> shares_about(std::span<const double> probabilities, double spacing) {
  std::vector<double> shares;
  for (const double probability : probabilities) {
    const double first = std::round((normal_quantile(probability) - kKnotReach) / spacing);
    for (int k = 0; k * spacing < 2 * kKnotReach + spacing / 2; ++k)
      shares.push_back(normal_cdf((first + k) * spacing));
  }
  return shares;
}

Knots place_knots(const Sample& sample, const Levels& probabilities) {
  const bool has_few = probabilities.size() <= kFewColumns;
  double tail = has_few ? 0.004 : 0.02;
  for (const auto& own : probabilities)
    for (const double probability : own) tail = std::min({tail, probability, 1 - probability});
  const double wanted = std::min(4 / tail, static_cast<double>(sample.first_size()));
  std::vector<Outcomes> chunks(static_cast<std::size_t>(std::ceil(wanted / Sample::kChunk)));
  sample.problem().spread(chunks.size(), chunks.size() * Sample::kChunk, [&](std::size_t index) {
    chunks[index] = sample.chunk(sample.problem().quantity(), index);
  });
  Knots knots{Levels(probabilities.size())};
  std::vector<double> bands(probabilities.size());
  for_chunks(bands.size(), kColumnsInTask, true, [&](std::size_t begin, std::size_t end) {
    SortedPoints points(chunks);
    std::vector<double> shares;
    for (std::size_t column = begin; column < end; ++column) {
      if (column == begin || probabilities[column] != probabilities[column - 1])
        shares = shares_about(probabilities[column], has_few ? kKnotSpacing / 2 : kKnotSpacing);
      if (!points.sort_by(column)) continue;
      bands[column] = points.band();
      knots.levels[column] = points.knots_at(shares);
    }
  });
  for (const double band : bands) knots.widest_band = std::fmax(knots.widest_band, band);
  return knots;
}

double pooled_noise(const Levels& probabilities, std::span<const std::size_t> open,
                    std::span<const std::vector<QuantileCurve::Reading>> readings, std::size_t k,
                    std::size_t level) {
  const auto reach = std::min<std::size_t>(
      static_cast<std::size_t>(kPooledColumns * static_cast<double>(probabilities.size())), 12);
  double sum = 0;
  double count = 0;
  for (std::size_t j = k - std::min(k, reach); j < std::min(k + reach + 1, open.size()); ++j) {
    const std::vector<double>& theirs = probabilities[open[j]];
    if (std::max(open[j], open[k]) - std::min(open[j], open[k]) > reach || level >= theirs.size() ||
        theirs[level] != probabilities[open[k]][level])
      continue;
    sum += readings[j][level].noise;
    ++count;
  }
  const double own = readings[k][level].noise;
  return std::clamp(sum / count, kLeastPooledShare * own, own / kLeastPooledShare);
}

std::vector<std::size_t> all_columns(const PropagationProblem& problem) {
  std::vector<std::size_t> columns(problem.columns());
  std::iota(columns.begin(), columns.end(), std::size_t{0});
  return columns;
}

}  // namespace

Answers probabilities_on_points(const PropagationProblem& problem, const Levels& levels) {
  Answers answers(levels.size());
  const auto judge = [&](auto open, std::span<const Masses> masses, std::size_t points) {
    std::vector<double> ratios(open.size());
    for (std::size_t k = 0; k < open.size(); ++k) {
      const double blur = problem.blur(open[k]);
      answers[open[k]].clear();
      for (const Replicates& mass : masses[k]) {
        // The blocks may all miss an event that holds a point or two.
        const auto count = static_cast<double>(points);
        const double least = kLeastProbabilityError * std::pow(count, -kSampleRate) *
                             std::sqrt(std::abs(mass.mean() * (1 - mass.mean())));
        const double error = std::max(mass.error(), least) + 2 / count;
        answers[open[k]].push_back(
            {std::clamp(mass.mean(), 0.0, 1.0), error + blur, kWarningProbability});
        ratios[k] = std::max(ratios[k], error / std::max(kWarningProbability - blur, blur / 4));
      }
    }
    return ratios;
  };
  tally(Sample(problem), levels, all_columns(problem), judge);
  return answers;
}

Answers quantiles_on_points(const PropagationProblem& problem, const Levels& probabilities) {
  const Sample sample(problem);
  Knots knots = place_knots(sample, probabilities);
  Answers answers(probabilities.size());
  Levels added(probabilities.size());
  // The first pass only mends the knots, so that the later points are solved once for all columns.
  bool is_survey = true;
  std::vector<bool> wants_points(probabilities.size());
  const auto judge = [&](auto open, std::span<const Masses> masses, std::size_t points) {
    std::vector<std::vector<QuantileCurve::Reading>> readings(open.size());
    for_chunks(open.size(), kColumnsInTask, true, [&](std::size_t begin, std::size_t end) {
      for (std::size_t k = begin; k < end; ++k) {
        const QuantileCurve curve(knots.levels[open[k]], masses[k], points);
        for (const double probability : probabilities[open[k]])
          readings[k].push_back(curve.at(probability));
      }
    });
    std::vector<double> ratios(open.size());
    for (std::size_t k = 0; k < open.size(); ++k) {
      const std::size_t column = open[k];
      const std::vector<double>& own = knots.levels[column];
      const double allowed = kWarningShare * knots.widest_band + problem.resolution(column);
      answers[column].clear();
      for (std::size_t level = 0; level < readings[k].size(); ++level) {
        const auto [value, noise, bias, above] = readings[k][level];
        const double error =
            std::hypot(pooled_noise(probabilities, open, readings, k, level), bias);
        const double solver = problem.scale(column).error_at(value);
        answers[column].push_back({value, error + solver, allowed});
        if (std::isnan(value) || error + solver <= allowed) continue;
        ratios[k] = std::max(ratios[k], error / std::max(allowed - solver, solver / 4));
        for (int part = 1; part < kBracketParts && bias > (is_survey ? allowed / 4 : noise); ++part)
          added[column].push_back(
              std::lerp(own[above - 1], own[above], 1.0 * part / kBracketParts));
      }
      const bool is_for_lines =
          problem.columns() <= kFewColumns && points_needed(points, ratios[k]) > kMostPointsForFew;
      wants_points[column] = is_survey && !is_for_lines && ratios[k] > 1;
      if (is_survey || is_for_lines || !added[column].empty()) ratios[k] = 0;
    }
    return ratios;
  };
  std::vector<std::size_t> open = all_columns(problem);
  for (int cuts = 0; cuts <= kMostBracketCuts && !open.empty(); ++cuts) {
    tally(sample, knots.levels, open, judge);
    is_survey = false;
    std::erase_if(
        open, [&](std::size_t column) { return added[column].empty() && !wants_points[column]; });
    for (const std::size_t column : open) {
      std::vector<double>& own = knots.levels[column];
      std::ranges::copy(std::exchange(added[column], {}), std::back_inserter(own));
      std::ranges::sort(own);
      own.erase(std::ranges::unique(own).begin(), own.end());
    }
  }
  return answers;
}

}  // namespace epiuq::compartments
