// What linalg/outer/factor.py calls: a sparse L D L' without pivoting, its solves, and its selected inverse.
//
// A column of L lists its diagonal first, where D is kept, and then its other rows in ascending order.
#include "numbers.hpp"

typedef const Index* __restrict Indices;

// Unrolled, so that small arrays stay in registers.
#define EACH(c, count) _Pragma("GCC unroll 4") for (int c = 0; c < count; c++)

// For row j, `places[row_starts[j]..]` are where it lies in earlier columns, and `ends` where those columns end.
// From an entry of that list on, so many `alike` columns have the same rows below j. They are taken together.
struct Pattern {
    Index order;
    const Index *starts, *rows, *row_starts, *places, *ends, *diagonals, *alike;
};

// A value with its derivative along one direction.
struct Sloped {
    double value, slope;
    INLINE Sloped operator+(Sloped b) const { return {value + b.value, slope + b.slope}; }
    INLINE Sloped operator-(Sloped b) const { return {value - b.value, slope - b.slope}; }
    INLINE Sloped operator*(Sloped b) const { return {value * b.value, value * b.slope + slope * b.value}; }
};
static INLINE double inverse(double a) { return 1 / a; }
static INLINE Sloped inverse(Sloped a) { return {1 / a.value, -a.slope / (a.value * a.value)}; }
static INLINE double& value_of(double& a) { return a; }
static INLINE double& value_of(Sloped& a) { return a.value; }

// Visits row j of L, by walking up the elimination tree from each entry of the matrix's row.
template <class Visit>
static void walk(Index order, Indices starts, Indices columns, Index* parent, Index* seen, Visit visit) {
    for (Index j = 0; j < order; j++) {
        parent[j] = -1, seen[j] = j;
        visit(j, j);
        for (Index p = starts[j]; p < starts[j + 1]; p++)
            for (Index k = columns[p]; seen[k] != j; k = parent[k]) {
                if (parent[k] < 0) parent[k] = j;
                seen[k] = j;
                visit(j, k);
            }
    }
}

// The lengths of L's columns, from the rows of the matrix's lower triangle.
KERNEL count_columns(Index order, Indices starts, Indices columns, Index* work, Index* counts) {
    walk(order, starts, columns, work, work + order, [=](Index, Index k) { counts[k]++; });
}

// `next` comes in as the columns' starts.
KERNEL fill_columns(Index order, Indices starts, Indices columns, Index* work, Index* next, Index* rows) {
    walk(order, starts, columns, work, work + order, [=](Index j, Index k) { rows[next[k]++] = j; });
}

template <int Count, class T>
static INLINE int eliminate(const Pattern& f, Index r, const T* __restrict L, T* __restrict work) {
    Indices rows = f.rows + f.places[r];
    const T* columns[Count];
    T multiples[Count];
    EACH(c, Count) columns[c] = L + f.places[r + c], multiples[c] = *columns[c] * L[f.diagonals[r + c]];
    for (Index q = 0, length = f.ends[r] - f.places[r]; q < length; q++) {
        T total = multiples[0] * columns[0][q];
        EACH(c, Count - 1) total = total + multiples[c + 1] * columns[c + 1][q];
        work[rows[q]] = work[rows[q]] - total;
    }
    return Count;
}

// Left-looking, in place. A pivot below `floors` in size is raised by `raises`, which is zeroed for all others.
template <class T>
static void factor(const Pattern& f, T* __restrict L, T* __restrict work, In floors, Out raises) {
    Indices rows = f.rows;
    for (Index j = 0; j < f.order; j++) {
        Index first = f.starts[j], end = f.starts[j + 1];
        for (Index q = first; q < end; q++) work[rows[q]] = L[q];
        for (Index r = f.row_starts[j]; r < f.row_starts[j + 1];)
            r += f.alike[r] >= 4 ? eliminate<4>(f, r, L, work) : eliminate<1>(f, r, L, work);
        double& pivot = value_of(work[j]);
        if (pivot < floors[j] && -pivot < floors[j]) pivot += raises[j];
        else raises[j] = 0;
        T reciprocal = inverse(L[first] = work[j]);
        for (Index q = first + 1; q < end; q++) L[q] = work[rows[q]] * reciprocal;
    }
}

KERNEL sparse_factor(const Pattern& f, Index sloped, void* L, void* work, In floors, Out raises) {
    if (sloped) factor(f, (Sloped*)L, (Sloped*)work, floors, raises);
    else factor(f, (double*)L, (double*)work, floors, raises);
}

template <int Count, class T>
static INLINE int spread(const Pattern& f, Index r, T diagonal, const T* __restrict L, T* __restrict Z, const T* work) {
    Indices rows = f.rows + f.places[r];
    Index first[Count];
    T entries[Count], sums[Count];
    EACH(c, Count) first[c] = f.places[r + c], entries[c] = L[first[c]], sums[c] = diagonal * entries[c];
    for (Index q = 1, length = f.ends[r] - f.places[r]; q < length; q++) {
        T known = work[rows[q]];
        EACH(c, Count) Z[first[c] + q] = Z[first[c] + q] - known * entries[c], sums[c] = sums[c] + known * L[first[c] + q];
    }
    EACH(c, Count) Z[first[c]] = Z[first[c]] - sums[c];
    return Count;
}

// Takahashi's equations, `Z = D^-1 L^-1 + (I - L') Z`, on the pattern of L. A finished column is added into all that
// need it, which takes twice the operations of `factor`. Z comes in as zeros.
template <class T>
static void invert(const Pattern& f, const T* __restrict L, T* __restrict Z, T* __restrict work) {
    Indices rows = f.rows;
    for (Index j = f.order - 1; j >= 0; j--) {
        Index first = f.starts[j], end = f.starts[j + 1];
        T diagonal = inverse(L[first]);
        for (Index q = first + 1; q < end; q++) diagonal = diagonal - L[q] * (work[rows[q]] = Z[q]);
        Z[first] = diagonal;
        for (Index r = f.row_starts[j]; r < f.row_starts[j + 1];)
            r += f.alike[r] >= 4 ? spread<4>(f, r, diagonal, L, Z, work) : spread<1>(f, r, diagonal, L, Z, work);
    }
}

KERNEL selected_inverse(const Pattern& f, Index sloped, const void* L, void* Z, void* work) {
    if (sloped) invert(f, (const Sloped*)L, (Sloped*)Z, (Sloped*)work);
    else invert(f, (const double*)L, (double*)Z, (double*)work);
}

// On `Width` of the right sides, which lie side by side in rows of `width`. L's values lie `stride` apart.
template <int Width>
static void substitute(const Pattern& f, In L, Index stride, Index width, double* x) {
    typedef Lanes<Width> Row;
    auto row = [=](Index i) -> Row& { return *(Row*)(x + i * width); };
    for (Index j = 0; j < f.order; j++) {
        Row known = row(j);
        for (Index q = f.starts[j] + 1; q < f.starts[j + 1]; q++) row(f.rows[q]) = row(f.rows[q]) - known * L[q * stride];
    }
    for (Index j = f.order - 1; j >= 0; j--) {
        Row total = row(j) * (1 / L[f.starts[j] * stride]);
        for (Index q = f.starts[j] + 1; q < f.starts[j + 1]; q++) total = total - row(f.rows[q]) * L[q * stride];
        row(j) = total;
    }
}

// In place. `width` is a multiple of 4.
KERNEL sparse_solve(const Pattern& f, In L, Index stride, Index width, double* x) {
    Index done = 0;
    for (; done + 16 <= width; done += 16) substitute<16>(f, L, stride, width, x + done);
    for (; done + 8 <= width; done += 8) substitute<8>(f, L, stride, width, x + done);
    for (; done < width; done += 4) substitute<4>(f, L, stride, width, x + done);
}
