/* Forward and backward substitution with a factor, whose diagonal holds 1 / D.
 *
 * Columns go four at a time. Each routine is inlined with a constant `count`, so that its loops unroll.
 */
#include "factor.h"

#define INLINE static inline __attribute__((always_inline))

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
        for (int i = count; i < height; i++) {
            double sum = column[0][i] * value[0];
            for (int c = 1; c < count; c++) sum += column[c][i] * value[c];
            x[rows[i - count]] -= sum;
        }
        return;
    }
#pragma omp simd
    for (int i = j + count; i < height; i++) {
        double rest = own[i] - column[0][i] * value[0];
        if (count > 1) rest -= column[1][i] * value[1];
        if (count > 2) rest -= column[2][i] * value[2];
        if (count > 3) rest -= column[3][i] * value[3];
        own[i] = rest;
    }
}

INLINE void backward_columns(const double *panel, int height, int j, int count, double *own, const double *x,
                             const int *rows) {
    const double *column[4];
    double sum[4] = {0};
    for (int c = 0; c < count; c++) column[c] = panel + column_start(height, j + c);
    if (rows) {
        for (int i = count; i < height; i++)
            for (int c = 0; c < count; c++) sum[c] += column[c][i] * x[rows[i - count]];
    } else {
        double first = 0, second = 0, third = 0, fourth = 0;
#pragma omp simd reduction(+ : first, second, third, fourth)
        for (int i = j + count; i < height; i++) {
            first += column[0][i] * own[i];
            if (count > 1) second += column[1][i] * own[i];
            if (count > 2) third += column[2][i] * own[i];
            if (count > 3) fourth += column[3][i] * own[i];
        }
        sum[0] = first, sum[1] = second, sum[2] = third, sum[3] = fourth;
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
    for (int j = 0; j < p->inner; j++) x[j] = rhs[p->order[j]];
    for (int j = p->inner; j < p->size; j++) x[j] = 0;
    for (const Shape *s = p->sweep; s < p->sweep + p->count; s++) {
        int width = s->width, height = width + s->below;
        double *own = x + s->first;
        if (width <= 4) {
            WITH_COUNT(forward_columns, panel, height, 0, width, own, x, rows)
        } else {
            memcpy(dense, own, width * sizeof(double));
            for (int i = width; i < height; i++) dense[i] = x[rows[i - width]];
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
    for (int k = p->count - 1; k >= 0; k--) {
        const Shape *s = p->sweep + k;
        int width = s->width, height = width + s->below;
        double *own = x + s->first;
        panel -= trapezoid(height, width), rows -= s->below;
        if (width <= 4) {
            WITH_COUNT(backward_columns, panel, height, 0, width, own, x, rows)
        } else {
            memcpy(dense, own, width * sizeof(double));
            for (int i = width; i < height; i++) dense[i] = x[rows[i - width]];
            for (int j = (width - 1) / 4 * 4; j >= 0; j -= 4)
                WITH_COUNT(backward_columns, panel, height, j, width - j, dense, NULL, NULL)
            memcpy(own, dense, width * sizeof(double));
        }
    }
    for (int j = 0; j < p->inner; j++) solution[p->order[j]] = x[j];
}
