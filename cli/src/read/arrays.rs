//! Files of several named arrays, of which one has the vectors: .npz and .safetensors.

use std::io::{BufReader, Read};

use anyhow::{Context, Result, bail, ensure};
use safetensors::Dtype;
use safetensors::tensor::Metadata;
use zip::ZipArchive;

use super::Input;
use super::matrix::{self, Element, Matrix};
use super::source::Source;

const NPY_SUFFIX: &str = ".npy";
const OTHER_ARCHIVE: &str =
    "this is a ZIP archive, such as .xlsx or PyTorch's .pt; unpack it, or save it as CSV or .npy";
/// The limit of the safetensors format.
const MAX_HEADER_BYTES: u64 = 100_000_000;

/// The array that has been taken, and what the user should know of the choice.
#[derive(Default)]
pub struct Choice {
    pub name: String,
    pub note: Option<String>,
}

/// Takes the array that is named, or the only one, or the only one that is a matrix.
fn choose(mut names: Vec<String>, named: Option<&str>, mut is_matrix: impl FnMut(&str) -> bool) -> Result<Choice> {
    const LISTED: usize = 10;
    names.sort_unstable();
    let more = if names.len() > LISTED { " and more" } else { "" };
    let listing = format!("{}{more}", names[..names.len().min(LISTED)].join(", "));
    ensure!(!names.is_empty(), "the file has no array");
    if let Some(name) = named {
        ensure!(names.iter().any(|other| other == name), "there is no array `{name}`; the file has {listing}");
        return Ok(Choice { name: name.to_owned(), note: None });
    }
    let has_others = names.len() > 1;
    names.retain(|name| !has_others || is_matrix(name));
    let Ok([name]) = <[String; 1]>::try_from(names) else {
        bail!("the file has the arrays {listing}; name the one with the vectors with --array");
    };
    let note = has_others.then(|| format!("of the arrays {listing}, only `{name}` was imported (see --array)"));
    Ok(Choice { name, note })
}

fn archive(input: &Input) -> Result<(ZipArchive<BufReader<Source>>, Vec<String>)> {
    let archive = ZipArchive::new(BufReader::new(input.source()?))
        .context("this ZIP archive is damaged or cut short; fetch it again, or if it is a workbook, save it as CSV")?;
    let names = archive.file_names().map(|name| name.ok()?.strip_suffix(NPY_SUFFIX).map(str::to_owned));
    let names = names.collect::<Option<_>>().context(OTHER_ARCHIVE)?;
    Ok((archive, names))
}

/// Fails for a ZIP archive that numpy has not written.
pub fn check_npz(input: &Input) -> Result<()> {
    archive(input).map(drop)
}

/// Unpacks one array of an .npz file into a temporary .npy file.
pub fn from_npz(input: &Input, named: Option<&str>) -> Result<(Input, Choice)> {
    let (mut archive, names) = archive(input)?;
    let is_matrix = |name: &str| {
        let member = archive.by_name(&format!("{name}{NPY_SUFFIX}"));
        member.is_ok_and(|member| matrix::npy_header(member).is_ok_and(|header| header.shape.len() > 1))
    };
    let choice = choose(names, named, is_matrix)?;
    let member = archive.by_name(&format!("{}{NPY_SUFFIX}", choice.name))?;
    let unpacked = Input::copy_of(input.name().into(), member).context("the array cannot be unpacked")?;
    Ok((unpacked, choice))
}

/// The tensors of a file, and where their data starts.
fn safetensors_header(input: &Input) -> Result<(Metadata, u64)> {
    let mut file = input.source()?;
    let mut length = [0; 8];
    file.read_exact(&mut length)?;
    let header_bytes = u64::from_le_bytes(length);
    ensure!(header_bytes <= MAX_HEADER_BYTES, "the safetensors header is longer than its format allows");
    let mut header = Vec::new();
    file.by_ref().take(header_bytes).read_to_end(&mut header)?;
    let metadata: Metadata =
        serde_json::from_slice(&header).context("the safetensors header is damaged or cut short")?;
    let start = length.len() as u64 + header_bytes;
    let (needed, found) = (metadata.data_len() as u64, file.size()?.saturating_sub(start));
    ensure!(needed == found, "the tensors take {needed} bytes, and the file has {found}; it was cut short or added to");
    Ok((metadata, start))
}

pub fn choose_tensor(input: &Input, named: Option<&str>) -> Result<Choice> {
    let (metadata, _) = safetensors_header(input)?;
    choose(metadata.offset_keys(), named, |name| metadata.info(name).is_some_and(|info| info.shape.len() > 1))
}

pub fn tensor(input: &Input, name: &str) -> Result<Matrix> {
    let (metadata, start) = safetensors_header(input)?;
    let info = metadata.info(name).context("the file has changed while it was read")?;
    let size = info.dtype.bitsize() / 8;
    let element = match info.dtype {
        Dtype::BF16 => Element::BrainFloat,
        Dtype::F16 | Dtype::F32 | Dtype::F64 => Element::Float(size),
        Dtype::I8 | Dtype::I16 | Dtype::I32 | Dtype::I64 => Element::Signed(size),
        Dtype::BOOL | Dtype::U8 | Dtype::U16 | Dtype::U32 | Dtype::U64 => Element::Unsigned(size),
        other => bail!("the tensor's type is {other}; convert it to float32 first"),
    };
    let shape = Vec::from_iter(info.shape.iter().map(|&length| length as u64));
    Matrix::by_rows(input.source()?, start + info.data_offsets.0 as u64, &shape, element)
}
