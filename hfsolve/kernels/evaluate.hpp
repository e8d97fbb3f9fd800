// A polynomial's value and gradient, on any number type.
//
// `load(i)` gives variable i. `seed(p)` gives the factor that the gradient is to carry, once the value p is known, and
// `store(i, slope)` takes its entry i. `work` has room for `CompiledOracle.workspace` numbers.
#pragma once
#include "numbers.hpp"

// As in program.py.
enum Operation { ADD, SUBTRACT, MULTIPLY, SCALE, CONSTANT };

struct Node {
    int operation, left, right, degree;
    double number;
};

// A straight-line program of `count` nodes. Without nodes it is e_degree, whose variables are taken in steps of
// `stride`, and whose partial products are kept for every `count` variables.
struct Polynomial {
    Index size, degree, count, stride;
    const Node* nodes;
};

template <class T, class Load>
T program_value(const Polynomial& p, Load load, T* __restrict values) {
    for (Index i = 0; i < p.size; i++) values[i] = load(i);
    T* result = values + p.size;
    for (const Node* node = p.nodes; node < p.nodes + p.count; node++, result++) {
        const T &left = values[node->left], &right = values[node->right];
        if (node->operation == MULTIPLY) *result = left * right;
        else if (node->operation == ADD) *result = left + right;
        else if (node->operation == SCALE) *result = left * node->number;
        else if (node->operation == SUBTRACT) *result = left - right;
        else *result = T::constant(node->number);
    }
    return result[-1];
}

// Reverse-mode differentiation.
template <class T, class Load, class Seed, class Store>
void program_gradient(const Polynomial& p, Load load, Seed seed, Store store, T* work) {
    Index total = p.size + p.count;
    T *values = work, *slopes = work + total;
    T value = program_value(p, load, values);
    for (Index k = 0; k < total; k++) slopes[k] = T::constant(0);
    slopes[total - 1] = seed(value);
    for (Index k = p.count - 1; k >= 0; k--) {
        const Node node = p.nodes[k];
        const T slope = slopes[p.size + k];
        T &left = slopes[node.left], &right = slopes[node.right];
        if (node.operation == MULTIPLY) {
            left = left + slope * values[node.right];
            right = right + slope * values[node.left];
        } else if (node.operation == SCALE) {
            left = left + slope * node.number;
        } else if (node.operation != CONSTANT) {
            left = left + slope;
            right = node.operation == ADD ? right + slope : right - slope;
        }
    }
    for (Index i = 0; i < p.size; i++) store(i, slopes[i]);
}

// The coefficients of the product of all `1 + x_i t`, one factor at a time: every one, or those that reach e_degree.
template <class T>
struct Prefixes {
    const Polynomial p;
    const bool every_degree;

    INLINE Index width() const { return p.degree + 2; }
    INLINE Index lowest(Index i) const { return every_degree || p.degree + i < p.size ? 1 : p.degree + i + 1 - p.size; }
    INLINE Index highest(Index i) const { return i < p.degree ? i + 1 : p.degree; }
    INLINE Index next(Index place) const { return place + p.stride - (place + p.stride < p.size ? 0 : p.size); }

    // In a loop of its own, where the misses of the cache overlap. Returns how many inputs the block has.
    template <class Load>
    INLINE Index gather(Load load, Index first, T* inputs) const {
        const Index count = first + p.count < p.size ? p.count : p.size - first;
        for (Index i = 0, place = first * p.stride % p.size; i < count; i++, place = next(place)) inputs[i] = load(place);
        return count;
    }

    INLINE void clear(T* row, double first) const {
        for (Index j = 0; j < width(); j++) row[j] = T::constant(j ? 0 : first);
    }
    INLINE void copy(const T* from, T* to) const {
        for (Index j = 0; j < width(); j++) to[j] = from[j];
    }
    // Takes factor i in. The rows may be the same.
    INLINE void advance(const T* from, T* to, Index i, const T x) const {
#pragma clang loop vectorize(disable) unroll(disable)
        for (Index j = highest(i), last = lowest(i); j >= last; j--) to[j] = from[j] + x * from[j - 1];
    }
};

// Leaves the coefficients in `row`, which is followed by room for a block's inputs.
template <class T, class Load>
T elementary_value(const Polynomial& p, Load load, T* row, bool every_degree = false, T* checkpoints = nullptr) {
    Prefixes<T> prefixes{p, every_degree};
    T* inputs = row + prefixes.width();
    prefixes.clear(row, 1);
    for (Index first = 0; first < p.size; first += p.count) {
        if (checkpoints) prefixes.copy(row, checkpoints + first / p.count * prefixes.width());
        const Index count = prefixes.gather(load, first, inputs);
        for (Index i = 0; i < count; i++) prefixes.advance(row, row, first + i, inputs[i]);
    }
    return row[p.degree];
}

// The prefixes of each block are formed again from its checkpoint, so that the memory stays in the cache.
template <class T, class Load, class Seed, class Store>
void elementary_gradient(const Polynomial& p, Load load, Seed seed, Store store, T* work) {
    Prefixes<T> prefixes{p, false};
    const Index width = prefixes.width();
    T *slopes = work, *inputs = slopes + width, *block = inputs + p.count, *checkpoints = block + (p.count + 1) * width;
    T value = elementary_value(p, load, work, false, checkpoints);
    prefixes.clear(slopes, 0);
    slopes[p.degree] = seed(value);
    for (Index first = (p.size - 1) / p.count * p.count; first >= 0; first -= p.count) {
        const Index count = prefixes.gather(load, first, inputs);
        prefixes.copy(checkpoints + first / p.count * width, block);
        for (Index i = 0; i < count; i++) {
            T* row = block + (i + 1) * width;
            row[0] = T::constant(1);
            row[prefixes.highest(first + i) + 1] = T::constant(0);
            prefixes.advance(row - width, row, first + i, inputs[i]);
        }
        for (Index i = count - 1; i >= 0; i--) {
            const T *row = block + i * width, x = inputs[i];
            T total = T::constant(0);
#pragma clang loop vectorize(disable) unroll(disable)
            for (Index j = prefixes.lowest(first + i), last = prefixes.highest(first + i); j <= last; j++) {
                total = total + slopes[j] * row[j - 1];
                slopes[j - 1] = slopes[j - 1] + x * slopes[j];
            }
            inputs[i] = total;
        }
        for (Index i = 0, place = first * p.stride % p.size; i < count; i++, place = prefixes.next(place))
            store(place, inputs[i]);
    }
}

template <class T, class Load>
INLINE T value_of(const Polynomial& p, Load load, void* work) {
    return p.nodes ? program_value(p, load, (T*)work) : elementary_value(p, load, (T*)work);
}

template <class T, class Load, class Seed, class Store>
INLINE void gradient_of(const Polynomial& p, Load load, Seed seed, Store store, void* work) {
    p.nodes ? program_gradient(p, load, seed, store, (T*)work) : elementary_gradient(p, load, seed, store, (T*)work);
}
