"""A fill-reducing ordering by approximate minimum degree.

The method is that of Amestoy, Davis and Duff (1996). An eliminated node becomes an
*element*, the clique of its remaining neighbours; nodes with the same neighbours merge
and are eliminated together.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import kernel
from .symbolic import Integers, Offsets, repeated


@kernel
def hub_degree(n: int) -> float:
    """A node with more links than this is a hub, which is ordered last."""
    return max(16.0, 10.0 * np.sqrt(n))


@kernel
def minimum_degree(
    indptr: Offsets,
    indices: Integers,
    held: NDArray[np.bool_],
    most_entries: float,
    order: Integers,
) -> float:
    """Fill ``order`` for a symmetric pattern, and estimate the entries of its factor.

    Gives up, with an unfinished order, once the estimate must pass ``most_entries``. The nodes
    that are ``held`` count in their neighbours' degrees, but are left for the caller to order.
    """
    n = len(indptr) - 1
    # Node i lists its elements, then its neighbours, from links[indptr[i]].
    links = np.empty(len(indices), np.int32)
    n_links = repeated(0, n)
    n_elements = repeated(0, n)
    weight = repeated(1, n)  # nodes merged into this one; 0 once it is gone
    degree = repeated(0, n)
    # Element e lists its members from members[first_member[e]].
    members = np.empty(2 * len(indices) + 2 * n, np.int32)
    first_member = np.zeros(n, np.int64)
    n_members = repeated(0, n)
    size = repeated(0, n)  # the members' weight; 0 once absorbed
    outside = repeated(0, n)  # the part of `size` not in the pivot's clique
    seen = repeated(-1, n)
    compared = np.zeros(n, np.int64)
    head = repeated(-1, n + 1)  # doubly linked lists of nodes, by degree
    after = repeated(-1, n)
    before = repeated(-1, n)
    digest = np.zeros(n, np.int64)
    merged_next = repeated(-1, n)
    merged_last = np.empty(n, np.int32)
    pivots = np.empty(n, np.int32)

    # Hubs would make every step slow, and belong last anyway.
    remaining = n
    for i in range(n):
        merged_last[i] = i
        if indptr[i + 1] - indptr[i] > hub_degree(n):
            weight[i] = 0
            remaining -= 1
            order[remaining] = i
    n_hubs, n_held = n - remaining, 0
    for i in range(n):
        if weight[i]:
            for q in range(indptr[i], indptr[i + 1]):
                if indices[q] != i and weight[indices[q]]:
                    links[indptr[i] + n_links[i]] = indices[q]
                    n_links[i] += 1
            degree[i] = n if held[i] else n_links[i]
            n_held += held[i]
            after[i] = head[degree[i]]
            if after[i] >= 0:
                before[after[i]] = i
            head[degree[i]] = i

    entries = 0.5 * n_hubs * n_hubs
    n_pivots = n_ordered = lowest = top = comparison = 0
    while remaining > n_held:
        while head[lowest] < 0:
            lowest += 1
        # With degrees this high, what remains will fill in completely.
        if 20 * lowest > remaining and 0.5 * remaining * remaining > most_entries:
            return entries + 0.5 * remaining * remaining
        pivot = head[lowest]
        head[lowest] = after[pivot]
        if after[pivot] >= 0:
            before[after[pivot]] = -1
        eliminated = int(weight[pivot])
        weight[pivot] = 0

        if top + n > len(members):
            top = 0
            for k in range(n_pivots):
                e = pivots[k]
                if size[e]:
                    for q in range(n_members[e]):
                        members[top + q] = members[first_member[e] + q]
                    first_member[e] = top
                    top += n_members[e]

        # The pivot's clique: its neighbours and the members of its elements.
        start, clique = top, 0
        for q in range(n_links[pivot]):
            e = links[indptr[pivot] + q]
            is_element = q < n_elements[pivot]
            if is_element and size[e] == 0:
                continue
            for s in range(n_members[e] if is_element else 1):
                i = members[first_member[e] + s] if is_element else e
                if weight[i] and seen[i] != pivot:
                    seen[i] = pivot
                    members[top] = i
                    top += 1
                    clique += weight[i]
                    if after[i] >= 0:
                        before[after[i]] = before[i]
                    if before[i] >= 0:
                        after[before[i]] = after[i]
                    else:
                        head[degree[i]] = after[i]
            size[e] = 0

        for s in range(start, top):
            i = members[s]
            for q in range(indptr[i], indptr[i] + n_elements[i]):
                e = links[q]
                if size[e]:
                    if seen[e] != pivot:
                        seen[e] = pivot
                        outside[e] = size[e]
                    outside[e] -= weight[i]

        # Prune each member's links, and bound its degree outside the clique.
        for s in range(start, top):
            i = members[s]
            base = kept = indptr[i]
            external = total = 0
            for q in range(base, base + n_elements[i]):
                e = links[q]
                if size[e] and outside[e] == 0:
                    size[e] = 0
                if size[e]:
                    links[kept] = e
                    kept += 1
                    external += outside[e]
                    total += e
            split = kept
            for q in range(base + n_elements[i], base + n_links[i]):
                j = links[q]
                if weight[j] and seen[j] != pivot:
                    links[kept] = j
                    kept += 1
                    external += weight[j]
                    total += j
            if external == 0 and not held[i]:
                merged_next[merged_last[pivot]] = i
                merged_last[pivot] = merged_last[i]
                eliminated += weight[i]
                clique -= weight[i]
                weight[i] = 0
                continue
            links[kept] = links[split]
            links[split] = pivot
            n_elements[i] = split - base + 1
            n_links[i] = kept - base + 1
            degree[i] = min(degree[i], external)
            digest[s - start] = total

        # Merge the members that now have the same links.
        for s in range(start, top):
            i = members[s]
            if weight[i] == 0 or held[i]:
                continue
            stamped = False
            for t in range(s + 1, top):
                if digest[t - start] != digest[s - start]:
                    continue
                j = members[t]
                if weight[j] == 0 or held[j] or n_links[j] != n_links[i]:
                    continue
                if not stamped:
                    stamped = True
                    comparison += 1
                    for q in range(indptr[i], indptr[i] + n_links[i]):
                        compared[links[q]] = comparison
                same = True
                for q in range(indptr[j], indptr[j] + n_links[j]):
                    same = same and compared[links[q]] == comparison
                if same:
                    merged_next[merged_last[i]] = j
                    merged_last[i] = merged_last[j]
                    weight[i] += weight[j]
                    weight[j] = 0

        remaining -= eliminated
        entries += eliminated * (clique + n_hubs + 0.5 * (eliminated + 1))
        stop, top = top, start
        for s in range(start, stop):
            i = members[s]
            if weight[i]:
                members[top] = i
                top += 1
                degree[i] = n if held[i] else min(degree[i] + clique, remaining) - weight[i]
                before[i] = -1
                after[i] = head[degree[i]]
                if after[i] >= 0:
                    before[after[i]] = i
                head[degree[i]] = i
                lowest = min(lowest, degree[i])
        first_member[pivot] = start
        n_members[pivot] = top - start
        size[pivot] = clique
        pivots[n_pivots] = pivot
        n_pivots += 1
        i = pivot
        while i >= 0:
            order[n_ordered] = i
            n_ordered += 1
            i = merged_next[i]
    return entries
