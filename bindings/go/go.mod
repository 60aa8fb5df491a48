module nearbox

go 1.19
