// The number types on which polynomials are evaluated. Each has +, -, *, a product with a double, and `constant`.
// No header of any library is used, so the compiler alone can build this.
#pragma once

#define INLINE inline __attribute__((always_inline))

#ifdef _WIN32
#define KERNEL extern "C" __declspec(dllexport) void
#else
#define KERNEL extern "C" __attribute__((visibility("default"))) void
#endif

typedef long long Index;
typedef const double* __restrict In;
typedef double* __restrict Out;

// The widest vector that the processor has. g++ takes a wider one apart through memory, at a third of the speed.
#ifdef __AVX__
typedef double Vector __attribute__((vector_size(32), aligned(8)));
#else
typedef double Vector __attribute__((vector_size(16), aligned(8)));
#endif
constexpr int VECTOR_WIDTH = sizeof(Vector) / sizeof(double);

// Doubles side by side, for several points or directions in one pass: two halves, down to single vectors. They are
// unaligned, since they lie in NumPy's arrays.
template <int Width>
struct Lanes {
    typedef Lanes<Width / 2> Half;
    Half low, high;
    static constexpr int width = Width;
    static INLINE Lanes constant(double c) { return {Half::constant(c), Half::constant(c)}; }
    INLINE Lanes operator+(const Lanes& b) const { return {low + b.low, high + b.high}; }
    INLINE Lanes operator-(const Lanes& b) const { return {low - b.low, high - b.high}; }
    INLINE Lanes operator*(const Lanes& b) const { return {low * b.low, high * b.high}; }
    INLINE Lanes operator*(double b) const { return {low * b, high * b}; }
    INLINE double get(int lane) const { return lane < Width / 2 ? low.get(lane) : high.get(lane - Width / 2); }
    INLINE void set(int lane, double c) { lane < Width / 2 ? low.set(lane, c) : high.set(lane - Width / 2, c); }
};

template <>
struct Lanes<VECTOR_WIDTH> {
    Vector at;
    static constexpr int width = VECTOR_WIDTH;
    static INLINE Lanes constant(double c) { return {Vector{} + c}; }
    INLINE Lanes operator+(const Lanes& b) const { return {at + b.at}; }
    INLINE Lanes operator-(const Lanes& b) const { return {at - b.at}; }
    INLINE Lanes operator*(const Lanes& b) const { return {at * b.at}; }
    INLINE Lanes operator*(double b) const { return {at * b}; }
    INLINE double get(int lane) const { return at[lane]; }
    INLINE void set(int lane, double c) { at[lane] = c; }
};

struct Real {
    double at;
    static constexpr int width = 1;
    static INLINE Real constant(double c) { return {c}; }
    INLINE Real operator+(Real b) const { return {at + b.at}; }
    INLINE Real operator-(Real b) const { return {at - b.at}; }
    INLINE Real operator*(Real b) const { return {at * b.at}; }
    INLINE Real operator*(double b) const { return {at * b}; }
    INLINE double get(int) const { return at; }
    INLINE void set(int, double c) { at = c; }
};

template <int Width>
INLINE Lanes<Width> operator*(const Lanes<Width>& a, Real b) { return a * b.at; }

// The unevaluated sum of two doubles (Dekker, 1971): about 32 digits, for terms that cancel.
struct DoubleDouble {
    double high, low;
    static constexpr int width = 1;
    static INLINE DoubleDouble constant(double c) { return {c, 0.0}; }

    static INLINE DoubleDouble exact_sum(double a, double b) {
        double sum = a + b, part = sum - a;
        return {sum, (a - (sum - part)) + (b - part)};
    }

    static INLINE DoubleDouble exact_product(double a, double b) {
        double product = a * b;
#if defined(__FMA__) || defined(__aarch64__)
        return {product, __builtin_fma(a, b, -product)};
#else
        const double splitter = 0x1p27 + 1;
        double a_wide = splitter * a, a_high = a_wide - (a_wide - a), a_low = a - a_high;
        double b_wide = splitter * b, b_high = b_wide - (b_wide - b), b_low = b - b_high;
        return {product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low};
#endif
    }

    INLINE DoubleDouble operator+(DoubleDouble b) const {
        DoubleDouble sum = exact_sum(high, b.high);
        return exact_sum(sum.high, sum.low + (low + b.low));
    }
    INLINE DoubleDouble operator-(DoubleDouble b) const { return *this + DoubleDouble{-b.high, -b.low}; }
    INLINE DoubleDouble operator*(DoubleDouble b) const {
        DoubleDouble product = exact_product(high, b.high);
        return exact_sum(product.high, product.low + (high * b.low + low * b.high));
    }
    INLINE DoubleDouble operator*(double b) const { return *this * constant(b); }
    INLINE double get(int) const { return high; }
    INLINE void set(int, double c) { *this = constant(c); }
};

template <class T>
struct Complex {
    T real, imag;
    static INLINE Complex constant(double c) { return {T::constant(c), T::constant(0)}; }
    INLINE Complex operator+(const Complex& b) const { return {real + b.real, imag + b.imag}; }
    INLINE Complex operator-(const Complex& b) const { return {real - b.real, imag - b.imag}; }
    INLINE Complex operator*(const Complex& b) const {
        return {real * b.real - imag * b.imag, real * b.imag + imag * b.real};
    }
    INLINE Complex operator*(double b) const { return {real * b, imag * b}; }
};

// A value with its derivatives along one direction for each lane of Slope.
template <class Value, class Slope>
struct Dual {
    Value value;
    Slope slope;
    static INLINE Dual constant(double c) { return {Value::constant(c), Slope::constant(0)}; }
    INLINE Dual operator+(const Dual& b) const { return {value + b.value, slope + b.slope}; }
    INLINE Dual operator-(const Dual& b) const { return {value - b.value, slope - b.slope}; }
    INLINE Dual operator*(const Dual& b) const { return {value * b.value, slope * b.value + b.slope * value}; }
    INLINE Dual operator*(double b) const { return {value * b, slope * b}; }
};

// A power series in t, up to t^2.
template <class T>
struct Taylor {
    T c0, c1, c2;
    static INLINE Taylor constant(double c) { return {T::constant(c), T::constant(0), T::constant(0)}; }
    INLINE Taylor operator+(const Taylor& b) const { return {c0 + b.c0, c1 + b.c1, c2 + b.c2}; }
    INLINE Taylor operator-(const Taylor& b) const { return {c0 - b.c0, c1 - b.c1, c2 - b.c2}; }
    INLINE Taylor operator*(const Taylor& b) const {
        return {c0 * b.c0, c0 * b.c1 + c1 * b.c0, c0 * b.c2 + c1 * b.c1 + c2 * b.c0};
    }
    INLINE Taylor operator*(double b) const { return {c0 * b, c1 * b, c2 * b}; }
};
