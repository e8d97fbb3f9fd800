// What compiled.py calls. Each kernel multiplies its point by a `scale`, which keeps p within the range of doubles, and
// writes p there to `value`. With `precise` it works in double-double numbers.
#include "evaluate.hpp"

template <class T>
static void gradient(const Polynomial& p, void* work, In scale, Out value, In x, Out result) {
    auto load = [=](Index i) { return T::constant(*scale * x[i]); };
    auto seed = [=](T at) { return T::constant(*scale / (*value = at.get(0))); };
    gradient_of<T>(p, load, seed, [=](Index i, T slope) { result[i] = slope.get(0); }, work);
}

// grad ln p. `rounding` gets the sum of squares of ln p's derivatives by each node's relative error.
KERNEL log_gradient(const Polynomial& p, Index precise, void* work, In scale, Out value, In x, Out result, Out rounding) {
    *rounding = 0;
    if (precise) return gradient<DoubleDouble>(p, work, scale, value, x, result);
    gradient<Real>(p, work, scale, value, x, result);
    const double *values = (double*)work, *slopes = values + p.size + p.count;
    double total = 0;
    for (Index k = p.size; p.nodes && k < p.size + p.count; k++) {
        double effect = values[k] * slopes[k] / *scale;
        total += effect * effect;
    }
    *rounding = total;
}

// `top / bottom` in one lane. The arrays hold real and imaginary parts in turn.
template <class T>
static INLINE void divide(Complex<T>& result, int lane, double top_real, double top_imag, const Complex<T>& bottom) {
    double real = bottom.real.get(lane), imag = bottom.imag.get(lane), square = real * real + imag * imag;
    result.real.set(lane, (top_real * real + top_imag * imag) / square);
    result.imag.set(lane, (top_imag * real - top_real * imag) / square);
}

template <class T>
static void complex_gradient(const Polynomial& p, void* work, In scale, Out value, In x, Out result) {
    auto load = [=](Index i) { return Complex<T>{T::constant(*scale * x[2 * i]), T::constant(*scale * x[2 * i + 1])}; };
    auto seed = [=](Complex<T> at) {
        value[0] = at.real.get(0), value[1] = at.imag.get(0);
        Complex<T> factor;
        divide(factor, 0, *scale, 0, at);
        return factor;
    };
    auto store = [=](Index i, Complex<T> slope) { result[2 * i] = slope.real.get(0), result[2 * i + 1] = slope.imag.get(0); };
    gradient_of<Complex<T>>(p, load, seed, store, work);
}

// grad ln p at a complex point.
KERNEL complex_log_gradient(const Polynomial& p, Index precise, void* work, In scale, Out value, In x, Out result) {
    (precise ? complex_gradient<DoubleDouble> : complex_gradient<Real>)(p, work, scale, value, x, result);
}

template <class T>
static void contour(const Polynomial& p, void* work, In scale, Out value, In x, In e, In shifts, In weights, Out result) {
    T scales, real, imag;
    for (int lane = 0; lane < T::width; lane++)
        scales.set(lane, scale[lane]), real.set(lane, shifts[2 * lane]), imag.set(lane, shifts[2 * lane + 1]);
    auto load = [&](Index i) { return Complex<T>{(T::constant(x[i]) + real * e[i]) * scales, imag * e[i] * scales}; };
    auto seed = [&](const Complex<T>& at) {
        Complex<T> factor;
        for (int lane = 0; lane < T::width; lane++) {
            value[2 * lane] = at.real.get(lane), value[2 * lane + 1] = at.imag.get(lane);
            divide(factor, lane, scale[lane] * weights[2 * lane], scale[lane] * weights[2 * lane + 1], at);
        }
        return factor;
    };
    auto store = [&](Index i, const Complex<T>& slope) {
        double total = 0;
        for (int lane = 0; lane < T::width; lane++) total += slope.real.get(lane);
        result[i] = total;
    };
    gradient_of<Complex<T>>(p, load, seed, store, work);
}

// The real part of the sum of `weight grad ln p(x + shift e)` over four complex shifts; over one if it is precise.
KERNEL contour_sum(
    const Polynomial& p, Index precise, void* work, In scale, Out value, In x, In e, In shifts, In weights, Out result
) {
    (precise ? contour<DoubleDouble> : contour<Lanes<4>>)(p, work, scale, value, x, e, shifts, weights, result);
}

template <class Value, class Slope>
static void products(const Polynomial& p, void* work, In scale, Out value, In x, In vectors, Index count, Out result) {
    typedef Dual<Value, Slope> T;
    for (Index first = 0; first < count; first += Slope::width) {
        const int lanes = count - first < Slope::width ? count - first : Slope::width;
        auto load = [&](Index i) {
            T entry = T::constant(*scale * x[i]);
            for (int lane = 0; lane < lanes; lane++) entry.slope.set(lane, *scale * vectors[(first + lane) * p.size + i]);
            return entry;
        };
        auto seed = [&](const T& at) { return T::constant(*scale / (*value = at.value.get(0))); };
        auto store = [&](Index i, const T& entry) {
            for (int lane = 0; lane < lanes; lane++) result[(first + lane) * p.size + i] = entry.slope.get(lane);
        };
        gradient_of<T>(p, load, seed, store, work);
    }
}

// The Hessian of p, over p, times each of `count` vectors: forward mode over reverse mode.
KERNEL second_products(
    const Polynomial& p, Index precise, void* work, In scale, Out value, In x, In vectors, Index count, Out result
) {
    auto kernel = precise ? products<DoubleDouble, DoubleDouble> : count < 3 ? products<Real, Real> : products<Real, Lanes<8>>;
    kernel(p, work, scale, value, x, vectors, count, result);
}

template <class T>
static void taylor(const Polynomial& p, void* work, In scale, Out value, In x, In e, In shift, Out result) {
    auto load = [=](Index i) {
        T slope = T::constant(*scale * e[i]);
        return Taylor<T>{T::constant(*scale * x[i]) + slope * *shift, slope, T::constant(0)};
    };
    Taylor<T> series = value_of<Taylor<T>>(p, load, work);
    *value = series.c0.get(0), result[0] = series.c1.get(0), result[1] = series.c2.get(0);
}

// The coefficients of t and t^2 in `p(x + (shift + t) e)`.
KERNEL taylor_terms(const Polynomial& p, Index precise, void* work, In scale, Out value, In x, In e, In shift, Out result) {
    (precise ? taylor<DoubleDouble> : taylor<Real>)(p, work, scale, value, x, e, shift, result);
}

template <class T>
static void line(const Polynomial& p, void* work, const Index* starts, In x, In e, Out result) {
    T* series = (T*)work;
    for (Index i = 0; i < p.size; i++) series[2 * i] = T::constant(x[i]), series[2 * i + 1] = T::constant(e[i]);
    for (Index k = 0; k < p.count; k++) {
        const Node node = p.nodes[k];
        T* __restrict to = series + starts[p.size + k];
        const T *left = series + starts[node.left], *right = series + starts[node.right];
        Index lefts = starts[node.left + 1] - starts[node.left], rights = starts[node.right + 1] - starts[node.right];
        if (node.operation == MULTIPLY) {
            for (Index r = 0; r <= node.degree; r++) {
                T total = T::constant(0);
#pragma clang loop vectorize(disable) unroll(disable)
                for (Index s = r < rights ? 0 : r - rights + 1; s < lefts && s <= r; s++) total = total + left[s] * right[r - s];
                to[r] = total;
            }
        } else if (node.operation == CONSTANT) {
            to[0] = T::constant(node.number);
        } else {
#pragma clang loop vectorize(disable) unroll(disable)
            for (Index r = 0; r <= node.degree; r++) {
                T a = r < lefts ? left[r] : T::constant(0), b = r < rights ? right[r] : T::constant(0);
                to[r] = node.operation == ADD ? a + b : node.operation == SUBTRACT ? a - b : a * node.number;
            }
        }
    }
    for (Index r = 0; r <= p.nodes[p.count - 1].degree; r++) result[r] = series[starts[p.size + p.count - 1] + r].get(0);
}

// Every coefficient of a program's `p(x + t e)`. Those of value k lie from `starts[k]` on in the workspace.
KERNEL line_coefficients(const Polynomial& p, Index precise, void* work, const Index* starts, In x, In e, Out result) {
    (precise ? line<DoubleDouble> : line<Real>)(p, work, starts, x, e, result);
}

// e_0 to e_degree of `scale x`, at the start of the workspace.
KERNEL elementary_sums(const Polynomial& p, Real* work, In scale, In x) {
    elementary_value(p, [=](Index i) { return Real{*scale * x[i]}; }, work, true);
}

// Fills in each node's highest degree, up to `most`, and each value's lowest; and marks the values that the last needs.
KERNEL analyse(Index size, Index count, Node* nodes, Index most, int* lowest, char* needed) {
    auto highest = [=](int value) { return value < size ? 1 : nodes[value - size].degree; };
    auto joined = [=](const Node& node, int a, int b, bool high) -> int {
        if (node.operation == MULTIPLY) return a + b < most ? a + b : most;
        if (node.operation == CONSTANT) return 0;
        return node.operation == SCALE || (a > b) == high ? a : b;
    };
    for (Index i = 0; i < size; i++) lowest[i] = needed[i] = 1;
    for (Index k = 0; k < count; k++) {
        Node& node = nodes[k];
        node.degree = joined(node, highest(node.left), highest(node.right), true);
        lowest[size + k] = joined(node, lowest[node.left], lowest[node.right], false);
    }
    needed[size + count - 1] = 1;
    for (Index k = count - 1; k >= 0; k--)
        if (needed[size + k]) needed[nodes[k].left] = needed[nodes[k].right] = 1;
}

// The traces of `(X + t E)^j` up to t^2, for j from 1 to `2 levels`, over the columns from `first` to before `last`.
// The symmetric X and E are stored by rows, with their entries in turn.
KERNEL power_traces(
    Index order, const int* starts, const int* columns, In entries, Index first, Index last, Index levels, void* work, Out traces
) {
    typedef Taylor<Lanes<4>> T;
    T *now = (T*)work, *next = now + order;
    for (; first < last; first += 4) {
        for (Index i = 0; i < order; i++) now[i] = T::constant(0);
        for (int lane = 0; lane < 4 && first + lane < last; lane++) now[first + lane].c0.set(lane, 1);
        for (Index level = 0; level < levels; level++) {
            T odd = T::constant(0), even = T::constant(0);
            for (Index i = 0; i < order; i++) {
                T total = T::constant(0);
                for (int k = starts[i]; k < starts[i + 1]; k++) {
                    const T& v = now[columns[k]];
                    const double x = entries[2 * k], e = entries[2 * k + 1];
                    total = total + T{v.c0 * x, v.c1 * x + v.c0 * e, v.c2 * x + v.c1 * e};
                }
                next[i] = total, odd = odd + total * now[i], even = even + total * total;
            }
            const Lanes<4> sums[] = {odd.c0, odd.c1, odd.c2, even.c0, even.c1, even.c2};
            for (int k = 0; k < 6; k++)
                for (int lane = 0; lane < 4; lane++) traces[6 * level + k] += sums[k].get(lane);
            T* spent = now;
            now = next, next = spent;
        }
    }
}

// Those rows of a polynomial in the same X, by Horner's rule. The highest of its `count` coefficients comes first.
KERNEL matrix_polynomial(
    Index order, const int* starts, const int* columns, In entries, Index first, Index last, Index count, void* work,
    In coefficients, Out result
) {
    typedef Lanes<8> T;
    T *now = (T*)work, *next = now + order;
    for (; first < last; first += 8) {
        const int lanes = last - first < 8 ? last - first : 8;
        for (Index term = 0; term < count; term++) {
            for (Index i = 0; i < order; i++) {
                T total = T::constant(0);
                for (int k = starts[i]; term && k < starts[i + 1]; k++) total = total + now[columns[k]] * entries[2 * k];
                next[i] = total;
            }
            for (int lane = 0; lane < lanes; lane++) next[first + lane].set(lane, next[first + lane].get(lane) + coefficients[term]);
            T* spent = now;
            now = next, next = spent;
        }
        for (int lane = 0; lane < lanes; lane++)
            for (Index i = 0; i < order; i++) result[(first + lane) * order + i] = now[i].get(lane);
    }
}
