/* The entries of a factor. Each supernode gathers its children's updates, is eliminated, and leaves its own. */
#include "factor.h"

#define DEPTH 48 /* columns that are subtracted in one pass */

typedef int64_t Index __attribute__((vector_size(32)));

/* One half of a front, lower or upper: the supernode's columns, and the triangle that they update. */
typedef struct {
    double *panel, *update;
} Half;

/* From columns `from` to `to` of the trapezoid `target`, subtract left D right^T over the first `depth`
 * columns of two panels. The target lacks the panels' first `offset` rows. */
static void subtract(double *target, int offset, int from, int to, const double *left, const double *right,
                     const double *pivots, int height, int depth) {
    int rows = height - offset;
    double weights[DEPTH][4];
    const double *sources[DEPTH];
    for (int k0 = 0; k0 < depth; k0 += DEPTH) {
        int count = depth - k0 < DEPTH ? depth - k0 : DEPTH;
        for (int k = 0; k < count; k++) sources[k] = left + column_start(height, k0 + k) + offset;
        for (int j = from; j < to; j += 4) {
            int width = to - j < 4 ? to - j : 4;
            for (int k = 0; k < count; k++)
                *(Four *)weights[k] = pivots[k0 + k] * *(const Four *)(right + (sources[k] - left) + j);
            for (int i = j; i < rows; i += 8) {
                /* A tile may read past its columns' ends. What comes of that is not stored. */
                Four sums[4][2] = {0};
                for (int k = 0; k < count; k++) {
                    const Four *source = (const Four *)(sources[k] + i);
                    for (int c = 0; c < 4; c++)
                        sums[c][0] += weights[k][c] * source[0], sums[c][1] += weights[k][c] * source[1];
                }
                for (int c = 0; c < 4; c++) {
                    if (c == width) break;
                    Four *column = (Four *)(target + column_start(rows, j + c) + i);
                    for (int h = 0; h < 2; h++) {
                        Index row = (Index){0, 1, 2, 3} + (i + 4 * h);
                        column[h] -= (Four)((Index)sums[c][h] & (row >= j + c) & (row < rows));
                    }
                }
            }
        }
    }
}

static void eliminate(Shape shape, const Half *halves, int count, double *pivots) {
    int height = shape.width + shape.below;
    for (int block = 0; block < shape.width; block += 4) {
        int end = block + 4 < shape.width ? block + 4 : shape.width;
        for (int h = 0; h < count; h++) {
            double *own = halves[h].panel, *other = halves[count - 1 - h].panel;
            subtract(own, 0, block, end, own, other, pivots, height, block);
        }
        for (int j = block; j < end; j++)
            for (int h = 0; h < count; h++) {
                double *restrict column = halves[h].panel + column_start(height, j);
                for (int k = block; k < j; k++) {
                    const double *restrict source = halves[h].panel + column_start(height, k);
                    double weight = pivots[k] * halves[count - 1 - h].panel[column_start(height, k) + j];
                    for (int i = j; i < height; i++) column[i] -= weight * source[i];
                }
                if (!h) pivots[j] = column[j];
                double inverse = column[j] = 1 / pivots[j];
                for (int i = j + 1; i < height; i++) column[i] *= inverse;
            }
    }
    for (int h = 0; h < count; h++) {
        double *own = halves[h].panel, *other = halves[count - 1 - h].panel;
        subtract(halves[h].update, shape.width, 0, shape.below, own, other, pivots, height, shape.width);
    }
}

/* Add a child's update, whose rows are the front's `slots`. */
static void extend_add(Shape shape, Half half, const double *update, const int *slots, int count) {
    for (int j = 0; j < count; j++) {
        int beyond = slots[j] - shape.width;
        double *column = beyond < 0 ? half.panel + column_start(shape.width + shape.below, slots[j])
                                    : half.update + column_start(shape.below, beyond) - shape.width;
        int i = j;
        for (; i + 4 <= count; i += 4, update += 4) {
            if (count > 24 && slots[i + 3] == slots[i] + 3)
                *(Four *)(column + slots[i]) += *(const Four *)update;
            else
                for (int k = 0; k < 4; k++) column[slots[i + k]] += update[k];
        }
        for (; i < count; i++) column[slots[i]] += *update++;
    }
}

/* Copy the matrix's entries on and below the diagonal at one position into a front's column. */
static void copy_column(const Pattern *p, const double *values, const double *diagonal, int j, const int *slot,
                        double *column) {
    if (j + 8 < p->inner) {
        int ahead = p->starts[p->order[j + 8]];
        __builtin_prefetch(p->columns + ahead), __builtin_prefetch(values + ahead);
        __builtin_prefetch(values + ahead + 8);
    }
    int row = p->order[j];
    double own = 0;
    /* Entries above the diagonal land on it and are overwritten, which is quicker than a branch. */
    for (int e = p->starts[row]; e < p->starts[row + 1]; e++) {
        int i = p->position[p->columns[e]];
        column[slot[i > j ? i : j]] = values[e];
        own += values[e] * (i == j);
    }
    column[slot[j]] = own + diagonal[row];
}

/* Factorise the matrix plus `diagonal`, and return the number of pivots that are not positive.
 *
 * `by_row` holds the CSR values and `by_column` those of the transpose. For a symmetric matrix `lower` is
 * `upper`. Each half needs the pattern's workspace, and each array 16 entries to spare at its end. `schur`
 * starts at zero and gets what the elimination adds to the border's block. */
int64_t factorise(Pattern *p, const int *columns, const double *by_row, const double *by_column,
                  const double *diagonal, double *lower, double *upper, double *workspace, double *pivots,
                  int *slot, double *schur) {
    p->columns = columns;
    int count = lower == upper ? 1 : 2, border = p->size - p->inner, *slots = slot + p->size;
    int64_t unsafe = 0;
    for (const Supernode *s = p->supernodes; s < p->supernodes + p->count; s++) {
        Shape shape = s->shape;
        int height = shape.width + shape.below;
        const int *rows = p->rows + s->rows;
        Half halves[2] = {{lower + s->values, workspace + s->update},
                          {upper + s->values, workspace + (count - 1) * (p->workspace + 16) + s->update}};
        for (int i = 0; i < shape.width; i++) slot[shape.first + i] = i;
        for (int i = 0; i < shape.below; i++) slot[rows[i]] = shape.width + i;
        for (int h = 0; h < count; h++) {
            const double *values = h ? by_row : by_column;
            memset(halves[h].panel, 0, trapezoid(height, shape.width) * sizeof(double));
            memset(halves[h].update, 0, trapezoid(shape.below, shape.below) * sizeof(double));
            for (int j = 0; j < shape.width; j++) {
                double *column = halves[h].panel + column_start(height, j);
                copy_column(p, values, diagonal, shape.first + j, slot, column);
            }
        }
        for (int c = s->child; c >= 0; c = p->supernodes[c].sibling) {
            const Supernode *child = p->supernodes + c;
            for (int i = 0; i < child->shape.below; i++) slots[i] = slot[p->rows[child->rows + i]];
            for (int h = 0; h < count; h++) {
                const double *update = halves[h].update + (child->update - s->update);
                extend_add(shape, halves[h], update, slots, child->shape.below);
            }
        }
        eliminate(shape, halves, count, pivots);
        for (int j = 0; j < shape.width; j++) unsafe += !(pivots[j] > 0);
        for (int j = 0; j < shape.below && s->parent < 0; j++)
            for (int i = j; i < shape.below; i++) {
                int64_t row = rows[i] - p->inner, column = rows[j] - p->inner;
                int64_t entry = column_start(shape.below, j) + i;
                schur[row * border + column] += halves[0].update[entry];
                if (i > j) schur[column * border + row] += halves[1].update[entry];
            }
    }
    return unsafe;
}
