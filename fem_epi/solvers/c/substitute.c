/* Forward and backward substitution with a factor, whose diagonal holds 1 / D.
 *
 * Columns go four at a time. Each routine is inlined with a constant `count`, so that its loops unroll.
 * A wide supernode's unknowns are gathered in `dense`, with zeros after them for a last group of four rows.
 */
#include "factor.h"

#ifndef __clang__
#pragma GCC optimize("no-tree-vectorize") /* the loops left to the compiler are too short to gain by it */
#endif

#define INLINE static inline __attribute__((always_inline))

/* Bytes: a cache line, and how far ahead entries are asked for. The processor foresees a backward sweep badly,
 * since each supernode is still read forwards. */
enum { LINE = 64, AHEAD = 4096 };

/* Columns `j` to `j + count` of a supernode. Its own unknowns are `own`; those below these columns are
 * `x[rows]`, or without `rows` they follow in `own`. */
INLINE void forward_columns(const double *panel, int height, int j, int count, double *own, double *x,
                            const int *rows) {
    const double *column[4];
    double value[4];
    for (int c = 0; c < count; c++) {
        column[c] = panel + column_start(height, j + c), value[c] = own[j + c];
        for (int k = 0; k < c; k++) value[c] -= column[k][j + c] * value[k];
        own[j + c] = value[c];
    }
    if (rows) {
        int i = count;
        for (; i + 4 <= height; i += 4) {
            Four sums = value[0] * *(const Four *)(column[0] + i);
            for (int c = 1; c < count; c++) sums += value[c] * *(const Four *)(column[c] + i);
            for (int k = 0; k < 4; k++) x[rows[i - count + k]] -= sums[k];
        }
        for (; i < height; i++) {
            double sum = column[0][i] * value[0];
            for (int c = 1; c < count; c++) sum += column[c][i] * value[c];
            x[rows[i - count]] -= sum;
        }
        return;
    }
    for (int i = j + count; i < height; i += 4) {
        Four rest = *(Four *)(own + i);
        for (int c = 0; c < count; c++) rest -= value[c] * *(const Four *)(column[c] + i);
        *(Four *)(own + i) = rest;
    }
}

INLINE void backward_columns(const double *panel, int height, int j, int count, double *own, const double *x,
                             const int *rows) {
    const double *column[4];
    double sum[4] = {0};
    for (int c = 0; c < count; c++) column[c] = panel + column_start(height, j + c);
    if (rows) {
        Four sums[4] = {0};
        int i = count;
        for (; i + 4 <= height; i += 4) {
            const int *at = rows + i - count;
            Four known = {x[at[0]], x[at[1]], x[at[2]], x[at[3]]};
            for (int c = 0; c < count; c++) sums[c] += *(const Four *)(column[c] + i) * known;
        }
        for (int c = 0; c < count; c++) sum[c] = (sums[c][0] + sums[c][2]) + (sums[c][1] + sums[c][3]);
        for (; i < height; i++)
            for (int c = 0; c < count; c++) sum[c] += column[c][i] * x[rows[i - count]];
    } else {
        Four sums[4] = {0};
        for (int i = j + count; i < height; i += 4)
            for (int c = 0; c < count; c++) sums[c] += *(const Four *)(column[c] + i) * *(Four *)(own + i);
        for (int c = 0; c < count; c++) sum[c] = (sums[c][0] + sums[c][2]) + (sums[c][1] + sums[c][3]);
    }
    for (int c = count - 1; c >= 0; c--) {
        double value = own[j + c] = own[j + c] * column[c][j + c] - sum[c];
        for (int k = 0; k < c; k++) sum[k] += column[k][j + c] * value;
    }
}

#define WITH_COUNT(routine, panel, height, j, count, ...)        \
    switch (count) {                                             \
    case 1: routine(panel, height, j, 1, __VA_ARGS__); break;    \
    case 2: routine(panel, height, j, 2, __VA_ARGS__); break;    \
    case 3: routine(panel, height, j, 3, __VA_ARGS__); break;    \
    default: routine(panel, height, j, 4, __VA_ARGS__);          \
    }

/* x = L^-1 rhs, by position. The border's part of x is what the inner rows add to its right-hand side. */
void forward(const Pattern *p, const double *panel, const double *rhs, double *x, double *dense) {
    const int *rows = p->rows;
    intptr_t fetched = 0;
    for (int j = 0; j < p->inner; j++) x[j] = rhs[p->order[j]];
    for (int j = p->inner; j < p->size; j++) x[j] = 0;
    for (const Shape *s = p->sweep; s < p->sweep + p->count; s++) {
        int width = s->width, height = width + s->below;
        double *own = x + s->first;
        if (fetched < (intptr_t)panel) fetched = (intptr_t)panel;
        for (; fetched < (intptr_t)panel + AHEAD; fetched += LINE) __builtin_prefetch((const void *)fetched);
        if (width <= 4) {
            WITH_COUNT(forward_columns, panel, height, 0, width, own, x, rows)
        } else {
            memcpy(dense, own, width * sizeof(double));
            for (int i = width; i < height; i++) dense[i] = x[rows[i - width]];
            *(Four *)(dense + height) = (Four){0};
            for (int j = 0; j < width; j += 4)
                WITH_COUNT(forward_columns, panel, height, j, width - j, dense, NULL, NULL)
            memcpy(own, dense, width * sizeof(double));
            for (int i = width; i < height; i++) x[rows[i - width]] = dense[i];
        }
        panel += trapezoid(height, width), rows += s->below;
    }
}

/* The inner rows of `solution`, from what `forward` left in x and the border's solution after it. */
void backward(const Pattern *p, const double *panel, double *solution, double *x, double *dense) {
    const int *rows = p->rows + p->row_count;
    panel += p->entry_count;
    intptr_t fetched = (intptr_t)panel;
    for (int k = p->count - 1; k >= 0; k--) {
        const Shape *s = p->sweep + k;
        int width = s->width, height = width + s->below;
        double *own = x + s->first;
        panel -= trapezoid(height, width), rows -= s->below;
        for (; fetched > (intptr_t)panel - AHEAD; fetched -= LINE) __builtin_prefetch((const void *)fetched);
        if (width <= 4) {
            WITH_COUNT(backward_columns, panel, height, 0, width, own, x, rows)
        } else {
            memcpy(dense, own, width * sizeof(double));
            for (int i = width; i < height; i++) dense[i] = x[rows[i - width]];
            *(Four *)(dense + height) = (Four){0};
            for (int j = (width - 1) / 4 * 4; j >= 0; j -= 4)
                WITH_COUNT(backward_columns, panel, height, j, width - j, dense, NULL, NULL)
            memcpy(own, dense, width * sizeof(double));
        }
    }
    for (int j = 0; j < p->inner; j++) solution[p->order[j]] = x[j];
}
