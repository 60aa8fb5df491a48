//! Quoted text, as filters and models both write it: a doubled quote stands for itself.

/// Splits what follows an opening quote into the quoted text and the rest. There is no rest if the quote is never closed.
pub(crate) fn split_quoted(mut text: &str, quote: char) -> (String, Option<&str>) {
    let mut content = String::new();
    loop {
        let Some((part, after)) = text.split_once(quote) else { return (content + text, None) };
        content.push_str(part);
        let Some(further) = after.strip_prefix(quote) else { return (content, Some(after)) };
        content.push(quote);
        text = further;
    }
}
