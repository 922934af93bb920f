"""Tells Dagster what a run read and wrote, whether or not that was selected.

Dagster makes the record of a selected asset from what it knew before the step began, and makes none for the others.
A run reads the files afresh and writes every table, so the versions are stated here.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import dagster as dg
from dagster._core.definitions import data_version as tags
from dagster._core.definitions.asset_checks.asset_check_evaluation import AssetCheckEvaluationTargetMaterializationData

from pipeline.assets.catalogue import Asset
from pipeline.assets.outline import Outline
from pipeline.assets.specs import source_key
from pipeline.store.seals import sha256

Event = dg.MaterializeResult | dg.AssetMaterialization | dg.AssetCheckResult | dg.AssetCheckEvaluation


def observations(instance: dg.DagsterInstance, versions: Mapping[str, str]) -> Iterator[dg.AssetObservation]:
    """Of the sources that Dagster last saw at another version."""
    for name, version in versions.items():
        last = [record.asset_observation for record in instance.fetch_observations(source_key(name), limit=1).records]
        if not any(seen and seen.tags.get(tags.DATA_VERSION_TAG) == version for seen in last):
            stated = {tags.DATA_VERSION_TAG: version, tags.DATA_VERSION_IS_USER_PROVIDED_TAG: "true"}
            yield dg.AssetObservation(source_key(name), metadata={"sha256": version}, tags=stated)


def files_behind(instance: dg.DagsterInstance, asset: str) -> dict[str, str]:
    """The version of each source from which an asset was last made."""
    event = instance.get_latest_materialization_event(dg.AssetKey(asset))
    provenance = event and tags.extract_data_provenance_from_entry(event)
    read = provenance.input_data_versions if provenance else {}
    return {key.path[-1]: version.value for key, version in read.items() if key == source_key(key.path[-1])}


class Record:
    def __init__(self, context: dg.AssetExecutionContext, outline: Outline, files: Mapping[str, str]) -> None:
        self.context, self.outline = context, outline
        self.versions = {source_key(name): version for name, version in files.items()}

    def written(self, asset: Asset, shown: dict[str, Any], settings: object = None) -> Event:
        """Its data version follows from its formulas, from what it reads, and from any settings that bear on it."""
        key, keys = (
            dg.AssetKey(asset.name),
            [*map(dg.AssetKey, asset.after), *map(source_key, self.outline.sources_of(asset))],
        )
        read = {tags.get_input_data_version_tag(other): self.versions[other] for other in keys}
        version = self.versions[key] = sha256(repr((asset.code_version, read, settings)).encode())
        stated = read | {tags.CODE_VERSION_TAG: asset.code_version}
        if key in self.context.selected_asset_keys:
            return dg.MaterializeResult(
                asset_key=key, metadata=shown, data_version=dg.DataVersion(version), tags=stated
            )
        stated |= {tags.get_input_event_pointer_tag(other): tags.NULL_EVENT_POINTER for other in keys}
        stated |= {tags.DATA_VERSION_TAG: version, tags.DATA_VERSION_IS_USER_PROVIDED_TAG: "true"}
        return dg.AssetMaterialization(key, metadata=shown, tags=stated)

    def checked(self, result: dg.AssetCheckResult) -> Event:
        assert result.asset_key
        assert result.check_name
        if dg.AssetCheckKey(result.asset_key, result.check_name) in self.context.selected_asset_check_keys:
            return result
        target = None
        for last in self.context.instance.fetch_materializations(result.asset_key, limit=1).records:
            target = AssetCheckEvaluationTargetMaterializationData(
                storage_id=last.storage_id, run_id=last.run_id, timestamp=last.timestamp
            )
        return dg.AssetCheckEvaluation(
            result.asset_key, result.check_name, result.passed, result.metadata, target, result.severity
        )
