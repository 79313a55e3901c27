/* The pattern of a factor: its elimination tree, its supernodes and their rows (Davis 2006, chapter 4). */
#include "factor.h"

#define PADDING 0.1 /* the share of zeros that a supernode may store, to be wider */
#define BATCH 2048   /* supernodes that are sorted together, few enough for their unknowns to stay in cache */

/* For each position, the earlier inner positions that it is coupled to. */
typedef struct {
    int *starts, *earlier;
} Lower;

static void list_earlier(const Pattern *p, Lower lower) {
    memset(lower.starts, 0, (p->size + 2) * sizeof(int));
    for (int filling = 0; filling < 2; filling++) {
        for (int j = 0; j < p->inner; j++)
            for (int e = p->starts[p->order[j]]; e < p->starts[p->order[j] + 1]; e++) {
                int i = p->position[p->columns[e]];
                if (i > j && filling) lower.earlier[lower.starts[i + 1]++] = j;
                if (i > j && !filling) lower.starts[i + 2]++;
            }
        for (int i = 0; i < p->size && !filling; i++) lower.starts[i + 2] += lower.starts[i + 1];
    }
}

/* The elimination tree. The parent of a root is `inner`. */
static void find_parents(const Pattern *p, Lower lower, int *parent, int *ancestor) {
    for (int i = 0; i < p->inner; i++) {
        parent[i] = ancestor[i] = p->inner;
        for (int e = lower.starts[i]; e < lower.starts[i + 1]; e++)
            for (int j = lower.earlier[e], next; j < i; j = next) {
                next = ancestor[j], ancestor[j] = i;
                if (next == p->inner) parent[j] = i;
            }
    }
}

/* Renumber so that each subtree is contiguous, which changes no fill. */
static void postorder(Pattern *p, const int *parent, int *sizes, int *end) {
    for (int j = 0; j <= p->inner; j++) sizes[j] = 1;
    for (int j = 0; j < p->inner; j++) sizes[parent[j]] += sizes[j];
    end[p->inner] = p->inner;
    for (int j = p->inner - 1; j >= 0; j--) {
        p->position[p->order[j]] = end[j] = end[parent[j]] - 1;
        end[parent[j]] -= sizes[j];
    }
    memcpy(sizes, p->order, p->inner * sizeof(int));
    for (int j = 0; j < p->inner; j++) p->order[p->position[sizes[j]]] = sizes[j];
}

static void count_below(const Pattern *p, Lower lower, const int *parent, int *below, int *seen) {
    for (int j = 0; j < p->inner; j++) below[j] = 0, seen[j] = -1;
    for (int i = 0; i < p->size; i++)
        for (int e = lower.starts[i]; e < lower.starts[i + 1]; e++)
            for (int j = lower.earlier[e]; j < i && j < p->inner && seen[j] != i; j = parent[j])
                below[j]++, seen[j] = i;
}

/* Give each column its supernode, and return their number. */
static int group_columns(const Pattern *p, const int *parent, const int *below, int *owner) {
    int count = 0;
    for (int64_t j = 0, width = 0, needed = 0; j < p->inner; j++) {
        int64_t stored = trapezoid(width + 1 + below[j], width + 1), zeros = stored - needed - below[j] - 1;
        if (!j || parent[j - 1] != j || (below[j - 1] != below[j] + 1 && zeros > PADDING * stored))
            count++, width = needed = 0;
        owner[j] = count - 1, width++, needed += below[j] + 1;
    }
    return count;
}

static void link_supernodes(Pattern *p, const int *parent, const int *below, const int *owner) {
    for (int j = 0; j < p->inner; j++) {
        Supernode *s = p->supernodes + owner[j];
        if (!s->shape.width++) s->shape.first = j, s->child = -1;
        s->shape.below = below[j], s->parent = parent[j] < p->inner ? owner[parent[j]] : -1;
    }
    for (int k = 0; k < p->count; k++) {
        Supernode *s = p->supernodes + k;
        if (s->parent >= 0) s->sibling = p->supernodes[s->parent].child, p->supernodes[s->parent].child = k;
    }
}

/* Updates wait on two stacks by turns, so that a parent's never overwrites its children's. */
static void place_updates(Pattern *p, int *stack) {
    int64_t top[2] = {0, 0}, highest[2] = {0, 0};
    for (int k = p->count - 1; k >= 0; k--)
        stack[k] = p->supernodes[k].parent >= 0 && !stack[p->supernodes[k].parent];
    for (int k = 0; k < p->count; k++) {
        Supernode *s = p->supernodes + k;
        int64_t end = (s->update = top[stack[k]]) + trapezoid(s->shape.below, s->shape.below);
        if (end > highest[stack[k]]) highest[stack[k]] = end;
        if (s->parent >= 0) top[stack[k]] = end;
        for (int c = s->child; c >= 0; c = p->supernodes[c].sibling) top[stack[c]] = p->supernodes[c].update;
    }
    for (int k = 0; k < p->count; k++) p->supernodes[k].update += stack[k] * highest[0];
    p->workspace = highest[0] + highest[1];
}

static int ascending(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) - (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* Most supernodes are tiny. Sweeping those of one shape in a row lets the processor predict their loops. */
static void place_entries(Pattern *p, int *level) {
    uint64_t keys[BATCH];
    memset(level, 0, p->count * sizeof(int));
    for (int start = 0; start < p->count; start += BATCH) {
        int count = p->count - start < BATCH ? p->count - start : BATCH;
        for (int k = start; k < start + count; k++) {
            Supernode *s = p->supernodes + k;
            if (s->parent >= 0 && s->parent < start + count && level[s->parent] <= level[k])
                level[s->parent] = level[k] + 1;
            uint64_t shape = (uint64_t)(s->shape.width & 0xffff) << 16 | (s->shape.below & 0xffff);
            keys[k - start] = (uint64_t)level[k] << 48 | shape << 16 | (k - start);
        }
        qsort(keys, count, sizeof *keys, ascending);
        for (int k = 0; k < count; k++) {
            Supernode *s = p->supernodes + start + (keys[k] & 0xffff);
            p->sweep[start + k] = s->shape;
            s->rows = p->row_count, p->row_count += s->shape.below;
            s->values = p->entry_count;
            p->entry_count += trapezoid(s->shape.width + s->shape.below, s->shape.width);
        }
    }
}

static void list_rows(Pattern *p, Lower lower, const int *owner, int *filled, int *seen) {
    for (int k = 0; k < p->count; k++) filled[k] = 0, seen[k] = -1;
    for (int i = 0; i < p->size; i++) {
        if (i < p->inner) seen[owner[i]] = i;
        for (int e = lower.starts[i]; e < lower.starts[i + 1]; e++)
            for (int k = owner[lower.earlier[e]]; k >= 0 && seen[k] != i; k = p->supernodes[k].parent)
                p->rows[p->supernodes[k].rows + filled[k]++] = i, seen[k] = i;
    }
}

void free_pattern(Pattern *p) {
    if (p) free(p->supernodes), free(p->sweep), free(p->rows), free(p);
}

/* The pattern, or NULL if memory runs out. It borrows the arrays, and renumbers `order` and `position`.
 * `sizes` gets the number of entries in L, and the workspace for its factorisation. */
Pattern *analyse(int64_t inner, int64_t size, int64_t entries, const int *starts, const int *columns,
                 int *order, int *position, int64_t *sizes) {
    int64_t stride = size + 2;
    Pattern *p = calloc(1, sizeof *p);
    int *parent = malloc((5 * stride + entries) * sizeof(int));
    if (!p || !parent) goto failed;
    int *below = parent + stride, *owner = below + stride, *spare = owner + stride;
    Lower lower = {spare + stride, spare + 2 * stride};
    *p = (Pattern){inner, size, starts, columns, order, position};
    list_earlier(p, lower);
    find_parents(p, lower, parent, spare);
    postorder(p, parent, below, spare);
    list_earlier(p, lower);
    find_parents(p, lower, parent, spare);
    count_below(p, lower, parent, below, spare);
    p->count = group_columns(p, parent, below, owner);
    p->supernodes = calloc(p->count + 1, sizeof(Supernode));
    p->sweep = calloc(p->count + 1, sizeof(Shape));
    if (!p->supernodes || !p->sweep) goto failed;
    link_supernodes(p, parent, below, owner);
    place_updates(p, spare);
    place_entries(p, spare);
    if (!(p->rows = malloc((p->row_count + 1) * sizeof(int)))) goto failed;
    list_rows(p, lower, owner, below, spare);
    sizes[0] = p->entry_count, sizes[1] = p->workspace;
    free(parent);
    return p;
failed:
    free(parent), free_pattern(p);
    return NULL;
}

/* Mark the rows whose neighbours are all coupled to each other, as a cell's bubble's are. Eliminating them
 * first makes no fill. `seen` starts at -1. */
void mark_simplicial(int64_t size, const int *starts, const int *columns, int *seen, uint8_t *simplicial) {
    for (int i = 0; i < size; i++) {
        int length = starts[i + 1] - starts[i];
        for (int e = starts[i]; e < starts[i + 1]; e++) seen[columns[e]] = i;
        simplicial[i] = 1;
        for (int e = starts[i]; e < starts[i + 1] && simplicial[i]; e++) {
            int common = 0;
            for (int f = starts[columns[e]]; f < starts[columns[e] + 1]; f++) common += seen[columns[f]] == i;
            simplicial[i] = common == length;
        }
    }
}
