#include "propagation/core/statistic.hpp"

#include <algorithm>

namespace epiuq::compartments {

void Statistic::add_to_all(const PathValues& paths, const Destinations& to) const {
  std::vector<double> total(sums());
  for (std::size_t path = 0; path < paths.paths && to.own != nullptr; ++path)
    add(paths.part(path, 1), {to.own + path * to.stride, total.size()});
  if (to.count > 0) add(paths, total);
  for (std::size_t k = 0; k < to.count; ++k) add_to({to.shared[k], total.size()}, total, 1);
}

std::vector<double> Statistic::targets(std::span<const double> sums, Demand demand) const {
  std::vector<double> left = allowances(sums, problem_.is_brief() ? Demand::warning : demand);
  const std::vector<double> taken = solver_errors(sums);
  // Where the solver takes most of it, an average far finer than the solver gains nothing.
  for (std::size_t k = 0; k < taken.size(); ++k)
    left[k] = std::max(left[k] - taken[k], taken[k] / 4);
  return left;
}

std::vector<Average> Statistic::conclude(std::span<const double> sums,
                                         std::span<const double> errors) const {
  const std::vector<double> values = results(sums);
  const std::vector<double> allowed =
      allowances(sums, problem_.goal() == Goal::strict ? Demand::usual : Demand::warning);
  const std::vector<double> aims = targets(sums, Demand::usual);
  std::vector<double> taken = solver_errors(sums);
  taken.resize(values.size());
  std::vector<Average> averages(values.size());
  for (std::size_t k = 0; k < values.size(); ++k)
    averages[k] = {{values[k], errors[k] + taken[k], allowed[k]}, errors[k] <= aims[k]};
  return averages;
}

double Statistic::conclude(std::span<const Replicates> sums, std::span<const double> doubtful,
                           std::vector<Average>& averages) const {
  std::vector<double> total(sums.size());
  for (std::size_t i = 0; i < sums.size(); ++i) total[i] = kReplicates * sums[i].mean();
  const std::vector<double> values = results(total);
  std::vector<Replicates> scatter(values.size());
  std::vector<double> other(total.size());
  for (std::size_t replicate = 0; replicate < kReplicates; ++replicate) {
    // These are the jackknife's pseudo-values, since one replicate alone may hold no finite path.
    for (std::size_t i = 0; i < sums.size(); ++i) other[i] = total[i] - sums[i].values[replicate];
    const std::vector<double> without = results(other);
    for (std::size_t k = 0; k < values.size(); ++k)
      scatter[k].values[replicate] = (kReplicates - 1) * (values[k] - without[k]);
  }
  other = total;
  for (std::size_t i = 0; i < doubtful.size(); ++i) other[i] += doubtful[i];
  std::vector<double> errors = results(other);
  const std::vector<double> needed = targets(total, Demand::usual);
  double worst = 0;
  for (std::size_t k = 0; k < values.size(); ++k) {
    errors[k] = scatter[k].error() + std::abs(errors[k] - values[k]);
    if (errors[k] > 0) worst = std::max(worst, errors[k] / needed[k]);
  }
  averages = conclude(total, errors);
  return worst;
}

}  // namespace epiuq::compartments
