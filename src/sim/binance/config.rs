//! An engine configuration as YAML, from JSON values.

use serde_json::Value;

/// Applies `changes` as a JSON merge patch: objects merge, null removes, anything else replaces.
pub(super) fn merge(base: &mut Value, changes: Value) {
    match (base, changes) {
        (Value::Object(base), Value::Object(changes)) => {
            for (key, change) in changes {
                if change.is_null() {
                    base.shift_remove(&key);
                } else {
                    merge(base.entry(key).or_insert(Value::Null), change);
                }
            }
        }
        (base, changes) => *base = changes,
    }
}

/// Mappings as blocks, one key a line; everything else as JSON, which is also YAML.
pub(super) fn to_yaml(config: &Value, indent: usize) -> String {
    let entry = |(key, value): (&String, &Value)| match value {
        Value::Object(keys) if !keys.is_empty() => {
            format!("{:indent$}{key}:\n{}", "", to_yaml(value, indent + 2))
        }
        _ => format!("{:indent$}{key}: {value}\n", ""),
    };
    config.as_object().into_iter().flatten().map(entry).collect()
}
