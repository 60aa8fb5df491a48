//! Vectors between numpy and the engine: copied on the way in, and lent from the map on the way out.

use std::ptr;

use numpy::npyffi::{NPY_ARRAY_ALIGNED, NPY_ARRAY_C_CONTIGUOUS, NpyTypes, get_type_object, npy_intp};
use numpy::prelude::*;
use numpy::{Element, PY_ARRAY_API, PyArrayDyn, PyUntypedArray};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use crate::error::{InvalidValueError, LimitError, unexpected};
use crate::fork::ProcessBound;

/// As many 4-byte elements as fill the largest object that the engine takes. It is checked before any copy, because
/// a broadcast array can be far larger than memory.
const MOST_ELEMENTS: usize = 64 << 20;

/// The element type of a stored vector.
pub trait Component: Element + Copy + Send + Sync + 'static {
    const NAME: &str;

    fn narrow(wide: f64) -> Option<Self>;
}

impl Component for f32 {
    const NAME: &str = "float32";

    fn narrow(wide: f64) -> Option<f32> {
        Some(wide as f32).filter(|narrow| narrow.is_finite() == wide.is_finite())
    }
}

impl Component for i32 {
    const NAME: &str = "int32";

    fn narrow(wide: f64) -> Option<i32> {
        Some(wide as i32).filter(|&narrow| f64::from(narrow) == wide)
    }
}

/// Anything that numpy reads as real numbers in `axes` dimensions.
pub fn numbers<'py>(value: &Bound<'py, PyAny>, axes: usize) -> PyResult<Bound<'py, PyUntypedArray>> {
    static AS_ARRAY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let py = value.py();
    let array = match value.cast_exact::<PyUntypedArray>() {
        Ok(array) => array.clone(),
        Err(_) if is_masked(value)? => {
            return Err(InvalidValueError::new_err("the array has masked elements; replace them with `filled`"));
        }
        Err(_) => match AS_ARRAY.import(py, "numpy", "asarray")?.call1((value,)) {
            Ok(array) => array.cast_into()?,
            Err(cause) if cause.is_instance_of::<PyValueError>(py) || cause.is_instance_of::<PyTypeError>(py) => {
                return Err(InvalidValueError::new_err(format!("expected an array of numbers: {}", cause.value(py))));
            }
            Err(other) => return Err(other),
        },
    };
    if array.ndim() == 0 {
        return Err(unexpected(&format!("a {axes}-D array of numbers"), value));
    }
    if array.ndim() != axes || !b"fiu".contains(&array.dtype().kind()) {
        let (shape, dtype) = (array.getattr("shape")?, array.dtype());
        return Err(InvalidValueError::new_err(format!(
            "expected a {axes}-D array of real numbers, got shape {shape} and dtype {dtype}"
        )));
    }
    Ok(array)
}

/// Whether this is an array with masked elements. Converting it would uncover the numbers under its mask.
pub fn is_masked(value: &Bound<'_, PyAny>) -> PyResult<bool> {
    static IS_MASKED: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    Ok(value.is_instance_of::<PyUntypedArray>()
        && IS_MASKED.import(value.py(), "numpy.ma", "is_masked")?.call1((value,))?.is_truthy()?)
}

/// A copy of an array's elements, row by row, whatever its type and strides.
pub fn elements<T: Component>(array: &Bound<'_, PyUntypedArray>) -> PyResult<Vec<T>> {
    if array.len() > MOST_ELEMENTS {
        return Err(LimitError::new_err(format!("an array may have at most {MOST_ELEMENTS} elements")));
    }
    if let Some(same) = in_place(array, <[T]>::to_vec) {
        return Ok(same);
    }
    let narrow = |wide: &[f64]| match wide.iter().find(|&&number| T::narrow(number).is_none()) {
        Some(misfit) => Err(InvalidValueError::new_err(format!("{misfit:?} does not fit in {}", T::NAME))),
        None => Ok(wide.iter().filter_map(|&number| T::narrow(number)).collect()),
    };
    in_place(array, narrow).unwrap_or_else(|| {
        let py = array.py();
        let wide = array.call_method1(intern!(py, "astype"), (f64::get_dtype(py), intern!(py, "C")))?;
        in_place(wide.cast()?, narrow).unwrap_or_else(|| Err(unexpected("an array of numbers", array)))
    })
}

/// Calls `copy`, which must run no Python code, with an array's elements: in place if it can, or else converted.
pub fn with_elements<T: Component, R>(array: &Bound<'_, PyUntypedArray>, copy: impl Fn(&[T]) -> R) -> PyResult<R> {
    in_place(array, &copy).map_or_else(|| Ok(copy(&elements(array)?)), Ok)
}

/// Calls `copy`, which must run no Python code, if the array is laid out as a slice of `T`.
fn in_place<T: Element, R>(array: &Bound<'_, PyUntypedArray>, copy: impl FnOnce(&[T]) -> R) -> Option<R> {
    let array = array.cast::<PyArrayDyn<T>>().ok().filter(|array| array.is_c_contiguous())?;
    // SAFETY: the GIL is held and `copy` runs no Python code, so the memory is neither freed nor resized.
    unsafe { array.as_slice() }.ok().map(copy)
}

/// The base object of an array, which keeps its memory in place. It offers no buffer, so numpy refuses to make the
/// array writable.
#[pyclass(frozen, module = "nearbox._native")]
pub struct Pin {
    _memory: ProcessBound<Box<dyn Send + Sync>>,
}

impl Pin {
    pub fn holding(py: Python<'_>, memory: Box<dyn Send + Sync>) -> PyResult<Bound<'_, Pin>> {
        Bound::new(py, Pin { _memory: ProcessBound::new(memory) })
    }
}

/// A read-only array over `elements`.
///
/// # Safety
///
/// `pin` must keep `elements` in place and unchanged for as long as it lives.
pub unsafe fn lend<'py, T: Element>(elements: *const [T], pin: Bound<'py, Pin>) -> PyResult<Bound<'py, PyAny>> {
    let (py, mut length) = (pin.py(), elements.len() as npy_intp);
    // SAFETY: the array has one axis over exactly the slice, is not writable, and owns a reference to the pin. Both
    // calls take over the references that they are given.
    unsafe {
        let array = PY_ARRAY_API.PyArray_NewFromDescr(
            py,
            get_type_object(py, NpyTypes::PyArray_Type),
            T::get_dtype(py).into_dtype_ptr(),
            1,
            &mut length,
            ptr::null_mut(),
            elements.cast_mut().cast(),
            NPY_ARRAY_C_CONTIGUOUS | NPY_ARRAY_ALIGNED,
            ptr::null_mut(),
        );
        let array = Bound::from_owned_ptr_or_err(py, array)?;
        match PY_ARRAY_API.PyArray_SetBaseObject(py, array.as_ptr().cast(), pin.into_ptr()) {
            0 => Ok(array),
            _ => Err(PyErr::fetch(py)),
        }
    }
}

/// A read-only array that owns its elements, so that a vector behaves the same wherever it was read.
pub fn frozen<T: Component>(py: Python<'_>, elements: Vec<T>) -> PyResult<Bound<'_, PyAny>> {
    let place = ptr::from_ref(elements.as_slice());
    // SAFETY: the pin owns the vector, whose elements stay where they are when it moves.
    unsafe { lend(place, Pin::holding(py, Box::new(elements))?) }
}
