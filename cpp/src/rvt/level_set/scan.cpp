#include "rvt/level_set/scan.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <tuple>

#include "numerics/normal.hpp"

namespace epiuq::rvt {
namespace {

// Derived: a gap this narrow spans only tens of roundings of a score near 10.
constexpr double kNarrowest = 1e-13;
// Empirical: no polynomial fits a jump at any depth, so the test for hidden pairs stops after this
// many bisections. See the audit.
constexpr int kDeepestFit = 14;
// Empirical: growth by this factor between successive points is taken as exponential. A low power
// of the distance to a root cannot sustain it. See the audit.
constexpr double kSteepGrowth = 100;
// Empirical: the spacing of the grid for a user's function and for a model, and how much finer it
// is when one input makes one line enough. Test: test_a_pair_of_poles_between_two_readings.
constexpr double kFunctionScanSpacing = 0.75;
constexpr double kModelScanSpacing = 1.5;
constexpr double kOneInputRefinement = 12;
// Empirical: any irregular offset keeps the grid off points of symmetry. Test: test_known_law.
constexpr double kScanOffset = 0.3183;
// Empirical: the bisections allowed to each line. What they leave unresolved is reported as error.
// Test: test_a_periodic_function.
constexpr int kOneInputBisections = 20000;
constexpr int kBisections = 1500;
// Empirical: a misfit below this many roundings is noise. Finite differences magnify the roundoff
// of a user's function. See the audit.
constexpr double kFunctionMisfitNoise = 1e5;
constexpr double kModelMisfitNoise = 16;
// Derived: a corner between two points strays from their cubic by up to 1.2 times the misfit, a
// third of the way along. A quintic does so there if its middle Bernstein coefficients move by 2.5
// times the misfit, and the rest allows for curvature. Test: test_a_saddle_with_a_corner.
constexpr double kMisfitReach = 3;
// Empirical: beside a possible pole, a gap must clear the level by this many times its linear
// change. Test: test_a_pair_of_poles_between_two_readings.
constexpr double kPoleClearance = 1e10;
// Empirical: the least length scale of differences on a smooth turn, which clears the noise of a
// user's solver. See the audit.
constexpr double kTurnScale = 1e-3;

struct Evaluation {
  double s;
  double height;  // The response less the level. NaN counts as below it.
  double slope;

  bool above() const { return height > 0; }
};

// How far the middle one of three evenly spaced points is from the cubic Hermite interpolant of the
// other two, in value and in slope times step. Where the points resolve the response, the error of
// the cubic across either half is about 16 times smaller. At a corner it is no smaller.
double cubic_misfit(const Evaluation& left, const Evaluation& middle, const Evaluation& right) {
  const double step = middle.s - left.s;
  const double height =
      0.5 * (left.height + right.height) + 0.25 * step * (left.slope - right.slope);
  const double rise =
      0.75 * (right.height - left.height) - 0.25 * step * (left.slope + right.slope);
  return std::abs(middle.height - height) + std::abs(step * middle.slope - rise);
}

// Growth or decay by orders of magnitude fits no cubic, but its logarithm does.
bool is_exponential(const Evaluation& left, const Evaluation& middle, const Evaluation& right) {
  const auto [least, most] =
      std::minmax({left.height / middle.height, right.height / middle.height});
  if (!(least > 0 && least < 1 / kSteepGrowth && most > kSteepGrowth)) return false;
  const auto logarithm = [&](const Evaluation& at) {
    return Evaluation{at.s, std::log(at.height / middle.height), at.slope / at.height};
  };
  return cubic_misfit(logarithm(left), logarithm(middle), logarithm(right)) <
         0.5 * std::log(std::min(most, 1 / least));
}

struct Gap {
  std::uint32_t line;
  Evaluation left;
  Evaluation right;
  int depth = 0;
  double first_steepness = 0;
  double parent_steepness = 0;

  double width() const { return right.s - left.s; }
  double steepness() const { return std::max(std::abs(left.slope), std::abs(right.slope)); }
  double clearance() const { return std::min(std::abs(left.height), std::abs(right.height)); }
  // The length scale for finite differences. It is short near a pole, but on a smooth turn never so
  // short that only noise is left. There the slopes shrink with the gap. At a kink they hold, and a
  // difference longer than the gap would hide a pair of crossings.
  double scale(double rounding) const {
    const double gentlest = std::min(std::abs(left.slope), std::abs(right.slope));
    const double above_roundoff =
        std::fmin(std::min(100 * width(), 1.0), 1e7 * rounding / gentlest);
    const double flattening = steepness() < first_steepness ? first_steepness / steepness() : 0;
    return std::max({width(), above_roundoff, std::min(kTurnScale, 10 * width() * flattening)});
  }
  bool crosses() const { return left.above() != right.above(); }

  // Whether the values and slopes at the ends fit a function that is monotone between them.
  bool looks_monotone() const {
    const double secant = (right.height - left.height) / width();
    const double sign = secant < 0 ? -1 : 1;
    const double gentlest = std::min(sign * left.slope, sign * right.slope);
    return !std::isfinite(secant + left.slope + right.slope) ||
           (gentlest >= 0 && gentlest <= 2.5 * sign * secant);
  }

  bool bulges_away() const {
    const double side = left.above() ? 1 : -1;
    return side * left.slope > 0 && side * right.slope < 0;
  }

  // Slopes shrink as a gap closes on a smooth turn and hold at a kink. At a pole they grow, and no
  // clearance is safe.
  bool has_bounded_slope() const {
    return steepness() < parent_steepness || (depth >= 6 && steepness() <= 1.5 * first_steepness);
  }

  bool stays_clear() const {
    return clearance() > (has_bounded_slope() ? 2 : kPoleClearance) * width() * steepness();
  }

  // By Descartes' rule of signs, a polynomial has no more roots than its Bernstein coefficients
  // have changes of sign. The rule is applied to the quintics that match both ends and stray from
  // the cubic as far as a corner with this misfit could.
  bool may_cross_twice(double misfit) const {
    const double first = width() * left.slope;
    const double last = width() * right.slope;
    const double reach = kMisfitReach * misfit;
    if (!crosses() && clearance() > std::abs(first) + std::abs(last) + reach) return false;
    const double second = 0.7 * left.height + 0.2 * first + 0.3 * right.height - 0.1 * last;
    const double third = 0.3 * left.height + 0.1 * first + 0.7 * right.height - 0.2 * last;
    for (const double second_off : {-reach, reach}) {
      for (const double third_off : {-reach, reach}) {
        const std::array coefficients{
            left.height,       left.height + 0.2 * first, second + second_off,
            third + third_off, right.height - 0.2 * last, right.height};
        int changes = 0;
        for (std::size_t k = 1; k < coefficients.size(); ++k)
          changes += (coefficients[k] > 0) != (coefficients[k - 1] > 0) ? 1 : 0;
        if (changes > 1) return true;
      }
    }
    return false;
  }

  // Inverse cubic interpolation where the slopes allow it.
  double guess() const {
    const double rise = right.height - left.height;
    const double t = -left.height / rise;
    if (!(t >= 0 && t <= 1) || std::isinf(rise)) return 0.5 * (left.s + right.s);
    const double first = rise / (width() * left.slope);
    const double last = rise / (width() * right.slope);
    const bool tame = first > 0 && first < 3 && last > 0 && last < 3;
    const double bow = tame ? t * (1 - t) * ((first - 1) * (1 - t) - (last - 1) * t) : 0;
    return left.s + width() * (t + bow);
  }
};

class Scanner {
 public:
  Scanner(const ResponseFunction& response, std::span<const Line> lines,
          std::span<LineSummary> sections)
      : response_(response),
        opaque_(response.is_opaque()),
        lines_(lines),
        sections_(sections),
        budgets_(lines.size(), response.dimensions() == 1 ? kOneInputBisections : kBisections) {}

  std::vector<Bracket> run(std::span<const std::uint32_t> chosen) {
    read_grid(chosen);
    while (!open_.empty()) halve_open_gaps();
    std::sort(brackets_.begin(), brackets_.end(), [](const Bracket& a, const Bracket& b) {
      return std::tie(a.line, a.lower) < std::tie(b.line, b.lower);
    });
    return brackets_;
  }

 private:
  // The ray's length tells a user's function on what scale to take differences.
  void request(std::uint32_t line, double s, double scale) {
    rays_.push_back({lines_[line].at(s), scaled(lines_[line].direction, scale), lines_[line].time});
  }

  Evaluation evaluation(std::uint32_t line, double s, double scale, const Response& output) const {
    return {s, output.value - lines_[line].level, output.slope / scale};
  }

  void read_grid(std::span<const std::uint32_t> chosen) {
    const double coarse = response_.is_gentle() ? kModelScanSpacing : kFunctionScanSpacing;
    const double spacing =
        std::min(response_.dimensions() == 1 ? coarse / kOneInputRefinement : coarse,
                 response_.local_extrema().wave_step);

    const auto place = [&](int step) { return (step + kScanOffset) * spacing; };
    const auto steps = [&](const Line& line) {
      return static_cast<int>(std::ceil(line.reach / spacing));
    };
    for (const std::uint32_t i : chosen) {
      for (int k = -steps(lines_[i]); k <= steps(lines_[i]); ++k) request(i, place(k), spacing);
    }
    const std::vector<Response> responses = response_.responses(rays_);
    auto output = responses.begin();
    std::vector<Evaluation> row;
    for (const std::uint32_t i : chosen) {
      const int last = steps(lines_[i]);
      row.clear();
      for (int k = -last; k <= last; ++k)
        row.push_back(evaluation(i, place(k), spacing, *output++));
      sections_[i].starts_above = row[0].above();
      double before = 0;
      for (std::size_t k = 1; k < row.size(); ++k) {
        const double after = k + 1 < row.size() ? misfit(i, row[k - 1], row[k], row[k + 1]) : 0;
        judge({i, row[k - 1], row[k]}, std::max(before, after));
        before = after;
      }
    }
  }

  void halve_open_gaps() {
    const std::vector<Gap> gaps = std::move(open_);
    open_.clear();
    rays_.clear();
    const auto middle = [](const Gap& gap) { return 0.5 * (gap.left.s + gap.right.s); };
    for (const Gap& gap : gaps)
      request(gap.line, middle(gap), gap.scale(lines_[gap.line].rounding));
    const std::vector<Response> responses = response_.responses(rays_);
    for (std::size_t i = 0; i < gaps.size(); ++i) {
      const Gap& gap = gaps[i];
      const Evaluation between =
          evaluation(gap.line, middle(gap), gap.scale(lines_[gap.line].rounding), responses[i]);
      const double first = gap.depth == 0 ? gap.steepness() : gap.first_steepness;
      const double off = misfit(gap.line, gap.left, between, gap.right);
      judge({gap.line, gap.left, between, gap.depth + 1, first, gap.steepness()}, off);
      judge({gap.line, between, gap.right, gap.depth + 1, first, gap.steepness()}, off);
    }
  }

  // Two points can look monotone with a wave between them, and a third shows whether they resolve
  // the response. Returns zero if the misfit is noise, or comes from exponential growth.
  double misfit(std::uint32_t index, const Evaluation& left, const Evaluation& middle,
                const Evaluation& right) const {
    const Line& line = lines_[index];

    const double noise = (opaque_ ? kFunctionMisfitNoise : kModelMisfitNoise) *
                         std::max(line.rounding, kEpsilon * std::abs(line.level));
    const double excess = cubic_misfit(left, middle, right) - noise;
    return excess > 0 && excess < kInfinity && !is_exponential(left, middle, right) ? excess : 0;
  }

  bool may_hide_pair(const Gap& gap, double misfit) const {
    if (misfit == 0 || gap.depth >= kDeepestFit || !gap.may_cross_twice(misfit)) return false;
    const Line& line = lines_[gap.line];
    const Point nearest = line.at(std::clamp(0.0, gap.left.s, gap.right.s));
    return dot(nearest, nearest) < line.radius * line.radius;
  }

  void judge(const Gap& gap, double misfit) {
    const bool is_unresolved = may_hide_pair(gap, misfit);
    LineSummary& section = sections_[gap.line];
    const bool left_unknown = std::isnan(gap.left.height);
    const bool right_unknown = std::isnan(gap.right.height);
    bool unknown = left_unknown || right_unknown;
    bool is_ambiguous = left_unknown != right_unknown && gap.width() > 1e-9;
    if (!unknown && !gap.looks_monotone()) {
      // A user's function may bulge away and yet come back: between two poles, or at the kinks of
      // an absolute value.
      const bool turns_away = gap.bulges_away() && !opaque_;
      is_ambiguous = gap.crosses() || !(turns_away || gap.stays_clear());
      if (!is_ambiguous && !is_unresolved && !gap.bulges_away() && gap.depth > 0) {
        section.margin = std::min(section.margin, gap.clearance());
        section.near_miss = std::min(section.near_miss, std::abs(gap.left.s));
      }
    }
    const bool lost_in_rounding =
        gap.width() * gap.steepness() < lines_[gap.line].rounding && gap.depth > 12;
    if ((is_ambiguous || is_unresolved) && gap.width() > kNarrowest && !lost_in_rounding) {
      if (budgets_[gap.line]-- > 0) return open_.push_back(gap);
      unknown = true;
    }
    if (unknown) {
      section.lost += gap.width() * normal_pdf(std::clamp(0.0, gap.left.s, gap.right.s));
    }
    if (gap.crosses()) {
      const auto is_flat = [&](const Evaluation& end) {
        return end.slope == 0 &&
               std::abs(end.height) <= 2 * kEpsilon * std::abs(lines_[gap.line].level) + 1e-320;
      };
      brackets_.push_back({gap.line, gap.left.s, gap.right.s, gap.guess(), gap.right.above(),
                           is_flat(gap.left) || is_flat(gap.right),
                           gap.scale(lines_[gap.line].rounding), gap.steepness()});
    }
  }

  const ResponseFunction& response_;
  bool opaque_;
  std::span<const Line> lines_;
  std::span<LineSummary> sections_;
  std::vector<int> budgets_;
  std::vector<Ray> rays_;
  std::vector<Gap> open_;
  std::vector<Bracket> brackets_;
};

}  // namespace

std::vector<Bracket> scan(const ResponseFunction& response, std::span<const Line> lines,
                          std::span<const std::uint32_t> chosen, std::span<LineSummary> sections) {
  return chosen.empty() ? std::vector<Bracket>() : Scanner(response, lines, sections).run(chosen);
}

}  // namespace epiuq::rvt
