import operator
import random

import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding, Embeddings
from langchain_tests.integration_tests import VectorStoreIntegrationTests

import nearbox
from nearbox.errors import InvalidValueError, QueryError
from nearbox.langchain import NearboxVectorStore


class TestStandard(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, path):
        store = NearboxVectorStore(self.get_embeddings(), path=path)
        yield store
        store.close()


class Compass(Embeddings):
    """A text's vector is given by its first word."""

    def embed_query(self, text):
        return {"north": [0, 1], "northish": [0.1, 0.995], "east": [0.8, 0.6], "south": [0, -1]}[text.split()[0]]

    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]


TEXTS = ["north pole", "northish camp", "east harbours", "south RB-12"]


def ids_of(documents):
    return "".join(document.id for document in documents)


@pytest.fixture
def compass():
    metadatas = [{"year": year} for year in range(2020, 2024)]
    return NearboxVectorStore.from_texts(TEXTS, Compass(), metadatas, ids=list("abcd"), stemming="english")


async def test_searches_are_plain_diverse_or_hybrid(compass):
    assert ids_of(compass.similarity_search("north", 2)) == "ab"
    assert ids_of(compass.max_marginal_relevance_search("north", 2, fetch_k=3, lambda_mult=0.2)) == "ac"
    diverse = compass.amax_marginal_relevance_search_by_vector(
        [0, 1], 2, lambda_mult=0.2, filter={"year": {"$ne": 2020}}
    )
    assert ids_of(await diverse) == "bd"
    retriever = compass.as_retriever(search_kwargs={"k": 2, "hybrid": True})
    assert ids_of(await retriever.ainvoke("north harbour")) == "ac"
    assert ids_of(compass.similarity_search("north", filter="metadata.year > ?", params=[2021])) == "cd"
    with pytest.raises(TypeError, match="fliter"):
        compass.similarity_search("north", fliter={"year": 2020})


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot"])
def test_relevance_is_the_cosine_whatever_the_metric(metric):
    store = NearboxVectorStore.from_texts(TEXTS, Compass(), metric=metric)
    scores = [score for _, score in store.similarity_search_with_relevance_scores("north")]
    assert scores == pytest.approx([1, 0.995, 0.6, 0], abs=1e-3)


def test_a_store_keeps_its_settings_and_is_written_whole(path):
    first = NearboxVectorStore.from_texts(
        TEXTS, Compass(), path=path, metric="l2", stemming="english", indexes=["year"]
    )
    first.close()
    with nearbox.open(path) as store:
        again = NearboxVectorStore(Compass(), store=store)
        with pytest.raises(InvalidValueError):
            again.add_documents([Document("north"), Document("south", metadata={"seen": object()})])
        again.add_texts(["east"], [{"year": 1}])
        assert again.similarity_search_with_score("north", 5)[-1][1] == 2
        assert "index" in store.collection("documents").explain("metadata.year = 1").lower()
        for nothing in (None, {}):
            with pytest.raises(QueryError):
                again.delete(filter=nothing)
        again.delete([])
        again.delete(filter={"year": 1})
        assert len(store.collection("documents")) == 4


VALUES = [None, 1, 2, 2.5, "1", "b", True]
KEYS = ["a", "b.c", 'it\'s "odd" ?']
ORDERINGS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


def family(value):
    return float if type(value) is int else type(value)


def passes(metadata, condition):
    ((key, test),) = condition.items()
    if key in ("$and", "$or"):
        return (all if key == "$and" else any)(passes(metadata, branch) for branch in test)
    value = metadata.get(key)
    ((name, operand),) = test.items() if isinstance(test, dict) else [("$eq", test)]
    if name == "$exists":
        return (value is not None) == operand
    if name in ORDERINGS:
        return family(value) is family(operand) and ORDERINGS[name](value, operand)
    choices = operand if isinstance(operand, list) else [operand]
    return any(family(value) is family(choice) and value == choice for choice in choices) == (name in ("$eq", "$in"))


def condition(chance, depth=2):
    if depth and chance.random() < 0.4:
        return {chance.choice(["$and", "$or"]): [condition(chance, depth - 1) for _ in range(chance.randrange(4))]}
    tests = [
        chance.choice(VALUES),
        {chance.choice(["$eq", "$ne"]): chance.choice(VALUES)},
        {chance.choice(["$in", "$nin"]): chance.sample(VALUES, chance.randrange(4))},
        {chance.choice(list(ORDERINGS)): chance.choice([1, 2.5, "a"])},
        {"$exists": chance.random() < 0.5},
    ]
    return {chance.choice(KEYS): chance.choice(tests)}


def test_filters_agree_with_a_plain_model():
    chance = random.Random(1)
    metadatas = [{key: chance.choice(VALUES) for key in chance.sample(KEYS, 2)} for _ in range(60)]
    texts = [str(number) for number in range(60)]
    store = NearboxVectorStore.from_texts(texts, DeterministicFakeEmbedding(size=4), metadatas, indexes=["a"])
    for _ in range(400):
        tried = condition(chance)
        found = sorted(int(document.page_content) for document in store.similarity_search("", 60, filter=tried))
        assert found == [at for at, metadata in enumerate(metadatas) if passes(metadata, tried)], tried


def test_a_filter_follows_dicts_and_lists_and_names_its_faults(compass):
    compass.add_texts(["east"], [{"author": {"name": "Ann"}, "tags": ["sale"]}], ids=["e"])
    assert ids_of(compass.similarity_search("north", filter={"author": {"name": "Ann"}})) == "e"
    assert ids_of(compass.similarity_search("north", filter={"tags": {"$contains": "sale"}})) == "e"
    for wrong, words in [({"year": {"$regex": "2"}}, "no operator"), ({"year": {"$in": 3}}, "list"), ([1], "dict")]:
        with pytest.raises(QueryError, match=words):
            compass.similarity_search("north", filter=wrong)
