#include "rvt/scan.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "epiuq/numerics/normal.hpp"

namespace epiuq::rvt {
namespace {

constexpr double kNarrowest = 1e-13;

struct Reading {
  double s;
  double height;  // Over the level. NaN counts as below it.
  double slope;

  bool above() const { return height > 0; }
};

struct Gap {
  std::uint32_t line;
  Reading left;
  Reading right;
  int depth = 0;
  double first_steepness = 0;
  double parent_steepness = 0;

  double width() const { return right.s - left.s; }
  double steepness() const { return std::max(std::abs(left.slope), std::abs(right.slope)); }
  double clearance() const { return std::min(std::abs(left.height), std::abs(right.height)); }
  // On what scale to take differences: finely near a pole, but never so finely on a smooth turn
  // that rounding is all that is left.
  double scale(double rounding) const {
    const double gentlest = std::min(std::abs(left.slope), std::abs(right.slope));
    const double audible = std::fmin(std::min(100 * width(), 1.0), 1e7 * rounding / gentlest);
    return std::max({width(), audible, steepness() < first_steepness ? 1e-3 : 0});
  }
  bool crosses() const { return left.above() != right.above(); }

  // Whether the two readings fit a function that is monotone between them.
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
  bool is_tame() const {
    return steepness() < parent_steepness || (depth >= 6 && steepness() <= 1.5 * first_steepness);
  }

  bool stays_clear() const { return clearance() > (is_tame() ? 2 : 1e10) * width() * steepness(); }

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
  Scanner(const Field& field, std::span<const Line> lines, std::span<Section> sections)
      : field_(field),
        lines_(lines),
        sections_(sections),
        budgets_(lines.size(), field.dimensions() == 1 ? 20000 : 1500) {}

  std::vector<Bracket> run(std::span<const std::uint32_t> chosen) {
    read_grid(chosen);
    while (!open_.empty()) halve_open_gaps();
    std::sort(brackets_.begin(), brackets_.end(), [](const Bracket& a, const Bracket& b) {
      return std::tie(a.line, a.lower) < std::tie(b.line, b.lower);
    });
    return brackets_;
  }

 private:
  // The ray's length tells an opaque field on what scale to take differences.
  void request(std::uint32_t line, double s, double scale) {
    rays_.push_back({lines_[line].at(s), scaled(lines_[line].direction, scale), lines_[line].time});
  }

  Reading reading(std::uint32_t line, double s, double scale, const Response& response) const {
    return {s, response.value - lines_[line].level, response.slope / scale};
  }

  void read_grid(std::span<const std::uint32_t> chosen) {
    const double coarse = field_.is_opaque() ? 0.75 : 1.5;
    const double spacing = field_.dimensions() == 1 ? coarse / 12 : coarse;
    // Off centre, so that no reading falls on a point of symmetry.
    const auto place = [&](int step) { return (step + 0.3183) * spacing; };
    const auto steps = [&](const Line& line) {
      return static_cast<int>(std::ceil(line.reach / spacing));
    };
    for (const std::uint32_t i : chosen) {
      for (int k = -steps(lines_[i]); k <= steps(lines_[i]); ++k) request(i, place(k), spacing);
    }
    const std::vector<Response> responses = field_.responses(rays_);
    auto response = responses.begin();
    for (const std::uint32_t i : chosen) {
      const int last = steps(lines_[i]);
      Reading left = reading(i, place(-last), spacing, *response++);
      sections_[i].starts_above = left.above();
      for (int k = 1 - last; k <= last; ++k) {
        const Reading right = reading(i, place(k), spacing, *response++);
        judge({i, left, right});
        left = right;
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
    const std::vector<Response> responses = field_.responses(rays_);
    for (std::size_t i = 0; i < gaps.size(); ++i) {
      const Gap& gap = gaps[i];
      const Reading between =
          reading(gap.line, middle(gap), gap.scale(lines_[gap.line].rounding), responses[i]);
      const double first = gap.depth == 0 ? gap.steepness() : gap.first_steepness;
      judge({gap.line, gap.left, between, gap.depth + 1, first, gap.steepness()});
      judge({gap.line, between, gap.right, gap.depth + 1, first, gap.steepness()});
    }
  }

  void judge(const Gap& gap) {
    Section& section = sections_[gap.line];
    const bool left_unknown = std::isnan(gap.left.height);
    const bool right_unknown = std::isnan(gap.right.height);
    bool unknown = left_unknown || right_unknown;
    bool doubtful = left_unknown != right_unknown && gap.width() > 1e-9;
    if (!unknown && !gap.looks_monotone()) {
      // A user's function may bulge away into a pair of poles, and lie beyond the level between
      // them.
      const bool turns_away = gap.bulges_away() && (!field_.is_opaque() || gap.is_tame());
      doubtful = gap.crosses() || !(turns_away || gap.stays_clear());
      if (!doubtful && !gap.bulges_away() && gap.depth > 0) {
        section.margin = std::min(section.margin, gap.clearance());
        section.near_miss = std::min(section.near_miss, std::abs(gap.left.s));
      }
    }
    const bool lost_in_rounding =
        gap.width() * gap.steepness() < lines_[gap.line].rounding && gap.depth > 12;
    if (doubtful && gap.width() > kNarrowest && !lost_in_rounding) {
      if (budgets_[gap.line]-- > 0) return open_.push_back(gap);
      unknown = true;
    }
    if (unknown) {
      section.lost += gap.width() * normal_pdf(std::clamp(0.0, gap.left.s, gap.right.s));
    }
    if (gap.crosses()) {
      const auto rests = [&](const Reading& end) {
        return end.slope == 0 &&
               std::abs(end.height) <= 2 * kEpsilon * std::abs(lines_[gap.line].level) + 1e-320;
      };
      brackets_.push_back({gap.line, gap.left.s, gap.right.s, gap.guess(), gap.right.above(),
                           rests(gap.left) || rests(gap.right),
                           gap.scale(lines_[gap.line].rounding)});
    }
  }

  const Field& field_;
  std::span<const Line> lines_;
  std::span<Section> sections_;
  std::vector<int> budgets_;
  std::vector<Ray> rays_;
  std::vector<Gap> open_;
  std::vector<Bracket> brackets_;
};

}  // namespace

std::vector<Bracket> scan(const Field& field, std::span<const Line> lines,
                          std::span<const std::uint32_t> chosen, std::span<Section> sections) {
  return chosen.empty() ? std::vector<Bracket>() : Scanner(field, lines, sections).run(chosen);
}

}  // namespace epiuq::rvt
