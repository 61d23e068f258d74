function names = cases(folder)
% The names of the .mat files in a folder, if there is one.
names = {};
if exist(folder, 'dir')
    files = dir(folder);
    names = {files.name};
    names = names(~cellfun(@isempty, regexp(names, '^[^.].*\.mat$', 'once')));
end
end
