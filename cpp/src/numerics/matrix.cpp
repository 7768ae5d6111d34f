#include "epiuq/numerics/matrix.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <cmath>

#include "epiuq/numerics/point.hpp"

namespace epiuq {
namespace {

Eigen::MatrixXd transposed(const Matrix& matrix) {
  Eigen::MatrixXd result(matrix.columns(), matrix.rows());
  for (Eigen::Index row = 0; row < result.cols(); ++row) {
    for (Eigen::Index column = 0; column < result.rows(); ++column)
      result(column, row) = matrix[row][column];
  }
  return result;
}

Eigen::VectorXd to_vector(std::span<const double> values) {
  return Eigen::VectorXd::Map(values.data(), static_cast<Eigen::Index>(values.size()));
}

}  // namespace

std::vector<double> tridiagonal_eigenvalues(std::span<const double> diagonal,
                                            std::span<const double> beside) {
  // Eigen's test for convergence expects entries of order one.
  const double scale = 1 + to_vector(diagonal).cwiseAbs().maxCoeff();
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
  solver.computeFromTridiagonal(to_vector(diagonal) / scale, to_vector(beside) / scale,
                                Eigen::EigenvaluesOnly);
  const Eigen::VectorXd values = scale * solver.eigenvalues();
  return {values.begin(), values.end()};
}

Matrix principal_axes(const Matrix& symmetric) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(transposed(symmetric));
  const Eigen::Index size = solver.eigenvalues().size();
  Matrix axes(size, size);
  for (Eigen::Index row = 0; row < size; ++row) {
    for (Eigen::Index k = 0; k < size; ++k) axes[row][k] = solver.eigenvectors()(k, size - 1 - row);
  }
  return axes;
}

std::vector<double> least_change(const Matrix& rows, std::span<const double> freedom,
                                 std::span<const double> targets) {
  const Eigen::VectorXd roots = to_vector(freedom).cwiseSqrt();
  const Eigen::MatrixXd scaled = roots.asDiagonal() * transposed(rows);
  Eigen::MatrixXd gram = Eigen::MatrixXd::Zero(scaled.cols(), scaled.cols());
  for (Eigen::Index i = 0; i < gram.rows(); ++i)
    for (Eigen::Index j = 0; j <= i; ++j)
      gram(i, j) = gram(j, i) = scaled.col(i).dot(scaled.col(j));
  const Eigen::VectorXd change =
      roots.cwiseProduct(scaled * gram.partialPivLu().solve(to_vector(targets)));
  return {change.begin(), change.end()};
}

double perron_root(const Matrix& left, const Matrix& right) {
  Eigen::MatrixXd power = transposed(right).partialPivLu().solve(transposed(left));
  if (!power.allFinite()) return kInfinity;
  if ((power.colwise().sum().array() != 0).count() <= 1) return power.trace();
  // Gelfand's formula, by repeated squaring. Unlike power iteration it copes with cycles.
  double log_root = 0;
  for (int squarings = 0; squarings < 50; ++squarings) {
    const double size = power.cwiseAbs().sum();
    if (size == 0) return 0;
    log_root += std::ldexp(std::log(size), -squarings);
    power /= size;
    power = power.lazyProduct(power).eval();
  }
  return std::exp(log_root);
}

}  // namespace epiuq
