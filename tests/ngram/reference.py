"""The smoothing methods as their papers give them, over dicts of whole counts."""

from collections import Counter


def count(sentences, order, weights=None):
    counts = Counter()
    for sentence, weight in zip(sentences, weights or [1] * len(sentences), strict=True):
        padded = ("<s>", *sentence, "</s>")
        for end in range(2, len(padded) + 1):
            for begin in range(max(end - order, 0), end):
                counts[padded[begin:end]] += weight
    return counts


def discounts(method, counts):
    """A function from a count to what it gives up."""
    t = Counter(counts)
    y = t[1] / (t[1] + 2 * t[2]) if t[1] and t[2] else None
    if method == "modified-kneser-ney":
        d = [k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3)] if y and t[3] else [-1]
        d = d if min(d) >= 0 else [0.5, 1, 1.5]
        return lambda c: d[min(c, 3) - 1]
    if method == "katz":
        for k in (5, 4, 3, 2):
            if all(t[r] for r in range(1, k + 1)) and (mu := (k + 1) * t[k + 1] / t[1]) < 1:
                d = {r: ((r + 1) * t[r + 1] / t[r] / r - mu) / (1 - mu) for r in range(1, k + 1)}
                if all(0 < share <= 1 for share in d.values()):
                    return lambda c, d=d: c * (1 - d.get(c, 1))
        y = None
    return lambda c: y or 0.5


def distribution(sentences, order, method, constant, history):
    """{word: probability} after a history, which starts with `<s>`."""
    counts = count(sentences, order)
    order = max(map(len, counts))
    words = {"<unk>", *(gram[0] for gram in counts if len(gram) == 1)}
    if "kneser-ney" in method:
        left = Counter(gram[1:] for gram in counts)
        counts = {g: c if len(g) == order or g[0] == "<s>" else left[g] for g, c in counts.items()}
    probs = dict.fromkeys(words, 1 / len(words))
    for n in range(min(order, len(history) + 1)):
        context = history[len(history) - n :]
        seen = {gram[-1]: c for gram, c in counts.items() if gram[:-1] == context}
        if seen:
            give_up = discounts(method, [c for gram, c in counts.items() if len(gram) == n + 1])
            probs = _one_order(method, constant, n, seen, give_up, probs)
    return probs


def _one_order(method, constant, n, seen, give_up, lower):
    total = sum(seen.values())
    if method == "jelinek-mercer" and n == 0:
        floored = {word: max(seen.get(word, 0), 1) for word in lower}
        return {word: c / sum(floored.values()) for word, c in floored.items()}
    if method in ("jelinek-mercer", "witten-bell"):
        weight = total / (total + (constant if method == "jelinek-mercer" else len(seen)))
        own = {word: weight * c / total for word, c in seen.items()}
    elif method == "additive":
        own = {word: (c + constant) / (total + constant * len(lower)) for word, c in seen.items()}
    else:
        total += not any(map(give_up, seen.values()))
        own = {word: (c - give_up(c)) / total for word, c in seen.items()}
    left = 1 - sum(own.values())
    if method in ("katz", "additive"):
        unseen = sum(p for word, p in lower.items() if word not in seen)
        return {word: own.get(word, left * p / unseen) for word, p in lower.items()}
    return {word: own.get(word, 0) + left * p for word, p in lower.items()}
