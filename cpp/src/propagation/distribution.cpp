// A distribution function as atoms and a spline through the probabilities at some knots.
#include "propagation/distribution.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "numerics/normal.hpp"
#include "propagation/lines/conditional_cdf.hpp"

namespace epiuq::compartments {
namespace {

constexpr std::size_t kMostKnots = 2000;
// Empirical: an interval so many times wider than its neighbour is halved, unless it holds less
// than the second figure times the tolerance. Test: test_cdf_between_the_knots_beside_a_pole.
constexpr double kSteepestGrading = 3;
constexpr double kLeastGradedMass = 3;

// Transformed values alternate: a knot, then a point between it and the next at which a spline is
// checked.
void append_knot(std::vector<double>& transformed_values, double knot) {
  if (!transformed_values.empty()) {
    const double middle = transformed_values.back() + (knot - transformed_values.back()) / 2;
    if (!(middle > transformed_values.back() && middle < knot)) return;
    transformed_values.push_back(middle);
  }
  transformed_values.push_back(knot);
}

// Knots evenly spaced in the normal score of their probability, from the first lines.
std::vector<double> first_knots(const ConditionalCdf& pieces, std::span<const Atom> atoms) {
  std::vector<std::pair<double, double>> points;
  double total = 0;
  for (const ConditionalCdf::Batch& batch : pieces.batches) {
    if (points.size() > 20000) break;
    const Outcomes rule = pieces.points(batch, {-kInfinity, kInfinity});
    for (std::size_t i = 0; i < rule.paths(); ++i) {
      if (!std::isfinite(rule[i][0] + rule.weights[i]) ||
          std::ranges::binary_search(atoms, rule[i][0], {}, &Atom::value))
        continue;
      points.emplace_back(rule[i][0], rule.weights[i]);
      total += rule.weights[i];
    }
  }
  std::ranges::sort(points);
  std::vector<double> transformed_values;
  double passed = 0;
  double score = -4.8;
  for (double next = normal_cdf(score); const auto& [value, weight] : points) {
    passed += weight / total;
    if (passed < next || score > 4.9) continue;
    append_knot(transformed_values, pieces.transform.transformed(value));
    while (next <= passed && score < 4.9) {
      score += 0.4;
      next = normal_cdf(score);
    }
  }
  return transformed_values;
}

// Moves the outer knots out to hold everything that is no atom.
void enclose(std::vector<double>& transformed_values, const ConditionalCdf& pieces,
             std::span<const Atom> atoms) {
  std::array transformed_range{kInfinity, -kInfinity};
  std::array plain = transformed_range;
  for (const ConditionalCdf::Batch& batch : pieces.batches) {
    for (const MonotoneSegment& piece : batch.pieces)
      transformed_range = {std::min(transformed_range[0], piece.low),
                           std::max(transformed_range[1], piece.high)};
    for (const PointMass& point_mass : batch.point_masses)
      if (!std::ranges::binary_search(atoms, point_mass.value, {}, &Atom::value))
        plain = {std::min(plain[0], point_mass.value), std::max(plain[1], point_mass.value)};
  }
  double lowest = std::min(transformed_range[0], pieces.transform.transformed(plain[0]));
  double highest = std::max(transformed_range[1], pieces.transform.transformed(plain[1]));
  if (!(lowest <= highest)) return transformed_values.clear();
  const double margin = 16 * kEpsilon * std::max(std::abs(lowest), std::abs(highest)) + 1e-300;
  lowest -= margin;
  highest += margin;
  std::vector<double> enclosed{lowest};
  for (std::size_t k = 0; k < transformed_values.size(); k += 2)
    if (transformed_values[k] > lowest && transformed_values[k] < highest - margin)
      append_knot(enclosed, transformed_values[k]);
  append_knot(enclosed, highest);
  // A spline needs two knots.
  if (enclosed.size() < 3)
    throw SimulationError(
        "the paths' values span more than a double can hold; cut the inputs' tails with "
        "eq.truncate, or ask for an earlier time");
  transformed_values = std::move(enclosed);
}

// A spline errs most at an interval's middle only where the knots are about evenly spaced. Beside a
// pole they are not, and the middle may fit by chance.
bool is_steeply_graded(std::span<const double> values, std::size_t middle) {
  const auto width = [&](std::size_t k) {
    return k < values.size() ? values[k + 1] - values[k - 1] : kInfinity;
  };
  return width(middle) > kSteepestGrading * std::min(width(middle - 2), width(middle + 2));
}

Replicates operator+(Replicates sum, const Replicates& other) {
  for (std::size_t k = 0; k < kReplicates; ++k) sum.values[k] += other.values[k];
  return sum;
}

}  // namespace

Distribution::Distribution(const ConditionalCdf& pieces, std::vector<double>& transformed_values,
                           double tolerance, bool last)
    : transform_(pieces.transform),
      unseen_(pieces.share_of(PointMass::Kind::end) + pieces.blur),
      blur_(pieces.blur),
      tolerance_(tolerance) {
  const std::vector<Atom> atoms = pieces.atoms();
  for (const Atom& atom : atoms) {
    atom_values_.push_back(atom.value);
    atom_masses_.push_back(atom_masses_.back() + atom.mass);
  }
  std::vector<double> wanted =
      transformed_values.empty() ? first_knots(pieces, atoms) : transformed_values;
  transformed_values = wanted;
  enclose(wanted, pieces, atoms);
  for (std::size_t fitted = 0; wanted.size() > fitted || fitted == 0;) {
    if (!wanted.empty()) {
      const std::vector<Replicates> masses = pieces.below(wanted, atoms);
      fit(wanted, masses, 2);
      measure_misfits(masses);
      fit(wanted, masses, 1);
    }
    double worst = 0;
    for (const double transformed : wanted)
      worst = std::max(worst, probability(transform_.value(transformed), false).error);
    for (const double value : atom_values_)
      worst = std::max({worst, probability(value, false).error,
                        probability(std::nextafter(value, -kInfinity), false).error});
    shortfall_ = worst / tolerance;
    fitted = std::max<std::size_t>(wanted.size(), 1);
    if (wanted.empty() || wanted.size() > kMostKnots) break;
    // While there are lines to come, only what stands far out of their noise is worth a knot.
    const double notable =
        std::max(kMisfitShare * tolerance, last ? 0 : (worst - std::ranges::max(misfits_)) / 2);
    std::vector<double> finer;
    const auto wants_knot = [&](std::size_t k) {
      const double mass = spline_.values()[k + 1] - spline_.values()[k - 1];
      return misfits_[k / 2] > notable ||
             (mass > kLeastGradedMass * tolerance && is_steeply_graded(wanted, k));
    };
    for (std::size_t k = 0; k < wanted.size(); ++k)
      if (k % 2 == 0 || wants_knot(k)) append_knot(finer, wanted[k]);
    wanted = std::move(finer);
  }
  // The outer knots are found anew each time.
  if (wanted.size() > 4) transformed_values.assign(wanted.begin() + 2, wanted.end() - 2);
}

void Distribution::fit(std::span<const double> transformed_values,
                       std::span<const Replicates> masses, std::size_t step) {
  knots_.clear();
  std::vector<double> means;
  for (std::size_t k = 0; k < transformed_values.size(); k += step) {
    knots_.push_back(transformed_values[k]);
    means.push_back(masses[k].mean());
  }
  spline_ = RisingSpline(knots_, means);
  for (std::size_t replicate = 0; replicate < kReplicates; ++replicate) {
    for (std::size_t k = 0; k < knots_.size(); ++k) means[k] = masses[step * k].values[replicate];
    replicates_[replicate] = RisingSpline(knots_, means);
  }
}

// Of the spline through every other transformed value. They bound those of the spline through all
// of them.
void Distribution::measure_misfits(std::span<const Replicates> masses) {
  misfits_.clear();
  for (std::size_t k = 0; k + 1 < knots_.size(); ++k) {
    const Place middle{k, 0.5, knots_[k + 1] - knots_[k]};
    Replicates gaps = spline_masses(middle);
    for (std::size_t replicate = 0; replicate < kReplicates; ++replicate)
      gaps.values[replicate] -= masses[2 * k + 1].values[replicate];
    // A gap within the noise is no reason for a knot, which would only make the density ragged.
    const double gap = std::abs(spline_.piece(k, middle.width)(0.5) - masses[2 * k + 1].mean());
    misfits_.push_back(gap > gaps.error() ? gap : 0);
  }
}

double Distribution::most_mass_within(double distance) const {
  double most = 0;
  for (std::size_t k = 0; k + 1 < knots_.size(); ++k) {
    const Place place = locate(knots_[k] + distance);
    most =
        std::max(most, spline_.piece(place.knot, place.width)(place.share) - spline_.values()[k]);
  }
  return most;
}

Distribution::Place Distribution::locate(double transformed) const {
  const auto above =
      static_cast<std::size_t>(std::ranges::upper_bound(knots_, transformed) - knots_.begin());
  const std::size_t knot = std::clamp<std::size_t>(above, 1, knots_.size() - 1) - 1;
  const double width = knots_[knot + 1] - knots_[knot];
  return {knot, std::clamp((transformed - knots_[knot]) / width, 0.0, 1.0), width};
}

Replicates Distribution::spline_masses(const Place& place) const {
  Replicates masses;
  for (std::size_t k = 0; k < kReplicates; ++k)
    masses.values[k] = replicates_[k].piece(place.knot, place.width)(place.share);
  return masses;
}

double Distribution::spline_mass(double x) const {
  if (knots_.empty()) return 0;
  const Place place = locate(transform_.transformed(x));
  return spline_.piece(place.knot, place.width)(place.share);
}

std::vector<std::array<double, 2>> Distribution::atoms() const {
  std::vector<std::array<double, 2>> found;
  for (std::size_t k = 0; k < atom_values_.size(); ++k) {
    const double mass = atom_masses_[k + 1].mean() - atom_masses_[k].mean();
    // Less than this is a tail that rounding has flattened.
    if (std::isfinite(atom_values_[k]) && mass > 1e-3 * tolerance_)
      found.push_back({atom_values_[k], mass});
  }
  return found;
}

Approximation Distribution::infinite_mass() const {
  if (atom_values_.empty() || std::isfinite(atom_values_.back()))
    return {0, unseen_ - blur_, allowed()};
  return probability(std::numeric_limits<double>::max(), true);
}

Approximation Distribution::probability(double x, bool upper) const {
  Replicates masses =
      atom_masses_[std::ranges::upper_bound(atom_values_, x) - atom_values_.begin()];
  double below = masses.mean();
  double error = unseen_;
  if (!knots_.empty()) {
    const Place place = locate(transform_.transformed(x));
    masses = masses + spline_masses(place);
    below += spline_.piece(place.knot, place.width)(place.share);
    error += misfits_[place.knot / 2];
  }
  error += masses.error();
  below = below > 1 - 1e-14 ? 1 : std::max(below, 0.0);
  return {upper ? 1 - below : below, error, allowed()};
}

Approximation Distribution::density(double x) const {
  if (knots_.empty()) return {0, 0};
  const double transformed = transform_.transformed(x);
  const Place place = locate(transformed);
  const double stretch = transform_.slope(x) / place.width;
  if (transformed < knots_.front() || transformed > knots_.back())
    return Approximation{0, unseen_, allowed()}.scaled(stretch);
  Replicates slopes;
  for (std::size_t k = 0; k < kReplicates; ++k)
    slopes.values[k] = replicates_[k].piece(place.knot, place.width).derivative()(place.share);
  const double slope =
      std::max(0.0, spline_.piece(place.knot, place.width).derivative()(place.share));
  const double mass = spline_.values()[place.knot + 1] - spline_.values()[place.knot];
  const double misfit =
      std::max(misfits_[place.knot / 2], std::min(kMisfitShare * tolerance_, mass / 4));
  return probability(x, false).carried_to(slope * stretch,
                                          (slopes.error() + 4 * misfit + unseen_) * stretch);
}

double Distribution::invert(double probability) const {
  // The first atom at which so much has been reached; the answer is there or just before it.
  std::size_t atom = 0;
  for (std::size_t beyond = atom_values_.size(); atom < beyond;) {
    const std::size_t middle = (atom + beyond) / 2;
    if (atom_masses_[middle + 1].mean() + spline_mass(atom_values_[middle]) < probability) {
      atom = middle + 1;
    } else {
      beyond = middle;
    }
  }
  const double rest = probability - atom_masses_[atom].mean();
  if (atom < atom_values_.size() && (knots_.empty() || rest > spline_mass(atom_values_[atom])))
    return atom_values_[atom];
  if (knots_.empty()) return atom_values_.empty() ? kNaN : atom_values_.back();
  const auto& masses = spline_.values();
  const auto above =
      static_cast<std::size_t>(std::ranges::lower_bound(masses, rest) - masses.begin());
  if (above == 0 || above == masses.size())
    return transform_.value(above == 0 ? knots_.front() : knots_.back());
  const double width = knots_[above] - knots_[above - 1];
  return transform_.value(knots_[above - 1] +
                          width * spline_.piece(above - 1, width).crossing(rest, 0, 1));
}

Approximation Distribution::quantile(double probability) const {
  const double x = invert(probability);
  const Approximation there = this->probability(x, false);
  const double finite = 1 - infinite_mass().value;
  const double error = (invert(std::min(probability + there.error, finite * (1 - 1e-12))) -
                        invert(std::max(probability - there.error, 1e-300))) /
                       2;
  if (std::ranges::binary_search(atom_values_, x) &&
      std::min(probability, 1 - probability) > there.error)
    return there.carried_to(x, std::isfinite(error) ? error : 0);
  // The spread of the part that is no atom.
  double spread = 0;
  const double band = invert(0.975 * finite) - invert(0.025 * finite);
  if (!knots_.empty()) {
    const auto& masses = spline_.values();
    const auto at = [&](double share) {
      const auto knot = std::lower_bound(masses.begin(), masses.end() - 1, share * masses.back());
      return transform_.value(knots_[knot - masses.begin()]);
    };
    spread = std::max(at(0.93) - at(0.07), std::abs(x - at(0.5)));
  }
  const bool seen = std::min(probability, 1 - probability) > 10 * unseen_;
  const double enough = is_lenient_ ? kWarningShare * std::max(spread, band)
                                    : kQuantileSlack * tolerance_ * std::min(std::abs(x), spread);
  return {x, seen ? error : kInfinity, enough};
}

}  // namespace epiuq::compartments
